"""The data of a model, under another family."""

from __future__ import annotations

from dataclasses import replace

from censreg.data.inputs import Inputs, from_arrays, with_right_sides
from censreg.families.base import Family
from censreg.model.model import LifetimeModel


def in_family(model: LifetimeModel, cls: type[LifetimeModel]) -> LifetimeModel:
    """Build the same model in the class `cls`. Fixed lifetime parameters mean nothing in another family."""
    if cls is type(model):
        return model
    inputs = model._inputs
    if inputs.formula is None:
        inputs = _from_matrices(inputs, cls.family)
    else:
        inputs, _ = with_right_sides(inputs, cls.family)  # the first model has settled the formula's doubts
    scheme = None if model._objective.observed.inferred else model.scheme
    fixed = {name: value for name, value in model.fixed.items() if name not in model.family.parameters}
    return cls(inputs, scheme=scheme, fixed=fixed)  # type: ignore[arg-type]


def _from_matrices(inputs: Inputs, family: Family) -> Inputs:
    old = inputs.family
    designs = {old.parameters[position]: design for position, design in inputs.designs.items()}
    main = designs.get(old.regressed)
    ancillary = {name: x for name, x in designs.items() if name not in old.regressed_parameters or x is not main}
    changed = from_arrays(
        family,
        inputs.response,
        main,
        groups=inputs.groups,
        weights=inputs.weights,
        ancillary=ancillary,
        modes=inputs.modes,
    )
    return replace(changed, kept=inputs.kept)
