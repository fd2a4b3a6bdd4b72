"""The record of a model: its family, plan and data, and its formula or covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from censreg import schemes
from censreg.data.design import Design
from censreg.data.formulas.formula import Formula
from censreg.data.inputs import Inputs, from_arrays, with_right_sides
from censreg.data.responses import Interval, Progressive, Response, Surv
from censreg.data.steps import Steps
from censreg.errors import DataError
from censreg.model.access import inputs_of, objective_of
from censreg.model.model import LifetimeModel
from censreg.numerics import Array, quiet
from censreg.saving.families import read_family, tolerated, write_family
from censreg.saving.formulas import outdated_meanings, write_formula
from censreg.saving.references import LoadOptions
from censreg.saving.values import Entries, Writer, as_series, read_value

_RESPONSES: dict[str, type[Response]] = {
    "times": Response,
    "Progressive": Progressive,
    "Surv": Surv,
    "Interval": Interval,
}
_SCHEMES = {name: getattr(schemes, name) for name in schemes.__all__ if name != "Scheme"}


def write_model(model: LifetimeModel, write: Writer) -> Entries:
    """Describe a model by the rows that it uses, after any subset and dropping."""
    inputs = inputs_of(model)
    formula, steps = inputs.formula, inputs.steps
    covariates = {
        model.family.parameters[index]: _write_design(design, write, has_formula=formula is not None)
        for index, design in inputs.designs.items()
    }
    return {
        "family": write_family(type(model), write),
        "scheme": None if objective_of(model).observed.inferred else _write_scheme(model.scheme, write),
        "fixed": write(model.fixed),
        "response": _write_response(inputs.response, write),
        "groups": _write_labels(inputs.groups, write),
        "modes": _write_labels(inputs.modes, write),
        "steps": None if steps is None else {"frame": write(steps.frame), "group": write(steps.group)},
        "weights": write(inputs.weights),
        "covariates": covariates,
        "formula": None if formula is None else write_formula(formula, write),
        "rows_used": write(inputs.kept),
    }


def read_model(
    record: Entries, formula: Formula | None, options: LoadOptions, *, of_a_result: bool
) -> tuple[LifetimeModel, list[str]]:
    """Build the model again, through all the checks of its constructor. Returns it, and any warnings of it."""
    parts = read_value(record | {"formula": None}, options.attached)
    model_class = read_family(parts["family"], options.model)
    family, doubts = tolerated(model_class.family) if of_a_result else (model_class.family, [])
    response = _read_response(parts["response"])
    groups, modes = (_read_labels(parts.get(role), response) for role in ("groups", "modes"))
    if formula is None:
        designs = {name: _read_matrix(saved) for name, saved in parts["covariates"].items()}
        main = designs.pop(family.regressed, None) if modes is None and len(family.regressed_parameters) == 1 else None
        inputs = from_arrays(
            family, response, main, groups=groups, weights=parts["weights"], ancillary=designs, modes=modes
        )
    else:
        steps = parts.get("steps") and Steps(parts["steps"]["frame"], parts["steps"]["group"])
        bare = Inputs(family, response, {}, groups, parts["weights"], formula=formula, modes=modes, steps=steps)
        inputs, of_right_sides = with_right_sides(bare, family)
        inputs = replace(inputs, designs=_recognised_designs(inputs, parts["covariates"]))
        doubts += outdated_meanings(formula, of_right_sides)

    scheme = parts["scheme"]
    if isinstance(scheme, dict):
        scheme = _SCHEMES[scheme["name"]](**scheme["settings"])
    inputs = replace(inputs, kept=parts["rows_used"])
    return model_class(inputs, scheme=scheme, fixed=parts["fixed"]), doubts  # type: ignore[arg-type]


def _write_labels(labels: pd.Series | None, write: Writer) -> Entries | None:
    return None if labels is None else {"name": write(labels.name), "values": write.column(labels)}


def _read_labels(record: Entries | None, response: Response) -> pd.Series | None:
    return None if record is None else as_series(record["values"], response.index, record["name"])


def _recognised_designs(inputs: Inputs, saved: Entries) -> dict[int, Design]:
    assert inputs.formula is not None
    family, sides = inputs.family, inputs.formula.sides_by_parameter(inputs.family)
    designs = {}
    for name, record in saved.items():
        position = family.parameters.index(name)
        text = sides.get(name, inputs.formula.sides.right).text
        designs[position] = _recognised(inputs.designs.get(position), record, text)
    return designs


def _write_scheme(scheme: object, write: Writer) -> Entries:
    name = type(scheme).__name__
    if not isinstance(scheme, schemes.Scheme) or _SCHEMES.get(name) is not type(scheme):
        return write.attach(scheme)
    settings = {key: list(value) if isinstance(value, tuple) else value for key, value in scheme.settings().items()}
    return {"name": name, "settings": write(settings)}


def _write_response(response: Response, write: Writer) -> Entries:
    # The values are kept, not evaluated again: the left side may have seen rows that were then dropped.
    return {
        "kind": next(name for name, kind in reversed(_RESPONSES.items()) if isinstance(response, kind)),
        "index": write(response.index),
        "names": response.names,
        "columns": {
            role: write(values[0] if role in response.constants and len(values) else values)
            for role, values in response.columns.items()
        },
    }


def _read_response(record: Entries) -> Response:
    response = _RESPONSES[record["kind"]](**record["columns"])
    response.names, response.index = record["names"], record["index"]
    if response.index is not None and len(response.index) != len(response):
        raise ValueError("the response and its index differ in length")
    return response


def _write_design(design: Design, write: Writer, has_formula: bool) -> Entries:
    record = {"names": list(design.names)}
    if has_formula:
        return record | {"sums": write(_sums(design))}
    if design.headers is not None:
        record["headers"] = list(design.headers)
    if design.offset is not None:
        record["offset"] = write(design.offset)
    return record | {"matrix": write(design.matrix)}


def _read_matrix(record: Entries) -> Design:
    headers = tuple(record["headers"]) if "headers" in record else None
    return Design(record["matrix"], tuple(record["names"]), offset=record.get("offset"), headers=headers)


@quiet
def _sums(design: Design) -> Array:
    """Sum each column under fixed, uneven weights, and its size too, to recognise a design without storing it."""
    columns = design.columns
    weights = 1.5 + np.sin(np.arange(len(columns)))
    return np.stack([weights @ columns, weights @ np.abs(columns)])


def _recognised(design: Design | None, record: Entries, side: str) -> Design:
    """Check that a formula has given again the design that was saved."""
    names, saved = tuple(record["names"]), record["sums"]
    if design is not None and len(design.names) == len(names):
        sums = _sums(design)
        if sums.shape == saved.shape and not (abs(sums - saved) > 1e-9 * saved[1]).any():
            # A level may print differently under another numpy; the saved names are those that priors and users know.
            return replace(design, names=names)
    raise DataError(f"'{side}' no longer gives the covariates that were saved. Has a function in it changed?")
