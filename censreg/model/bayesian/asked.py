"""From the arguments `which`, `at`, `exog` and `approximation` to the posterior laws that they ask for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.bayes.approximations import Approximation
from censreg.bayes.joint import JointPosterior
from censreg.bayes.marginals.base import Marginal
from censreg.bayes.summaries import Laws
from censreg.errors import DataError, Remedy
from censreg.likelihood.likelihood import Designs
from censreg.limits import check_limit, check_memory
from censreg.model.prediction import NewRows, about_mode, life_at, new_designs, predicted_for
from censreg.numerics import Array, quiet
from censreg.progress import tracked

Which: TypeAlias = "str | Callable[..., Array] | None"


def asked_laws(
    joint: JointPosterior,
    which: Which,
    at: ArrayLike | None,
    exog: NewRows,
    mode: object = None,
    age: float | None = None,
) -> Laws:
    """Read the arguments of `Posterior.estimate`."""
    if mode is not None:
        which = about_mode(joint.objective.family, which, mode)
    names = joint.objective.names
    if age is not None:
        if not isinstance(which, str):
            raise DataError(f"{Remedy(age=...)} goes with a quantity, as in {Remedy(which='survival')}.")
        return _quantity_laws(joint, which, at, exog, age)
    if which is None:
        if at is not None or exog is not None:
            raise DataError("`at` and `exog` go with a quantity, as in which='survival'.")
        return _parameter_laws(joint, names)
    if callable(which):
        return _function_laws(joint, which, at, exog)
    if isinstance(which, str) and which in names and at is None:
        return _parameter_laws(joint, [which])
    return _quantity_laws(joint, which, at, exog)


_FEWER = "Ask for fewer rows or times."


def approximated(exact: JointPosterior, approximation: str) -> JointPosterior:
    """Return an approximation to a single posterior, or say why it has none."""
    joint = JointPosterior.approximate(exact.objective, exact.given, approximation)
    engine = joint.engine
    assert isinstance(engine, Approximation)
    if not engine.proper[0]:
        raise DataError(
            f"{engine.name} cannot be had: there is {engine.lacking}. Leave out approximation= for the exact estimate."
        )
    return joint


def _parameter_laws(joint: JointPosterior, names: Sequence[str]) -> Laws:
    return Laws(pd.Index(names), [joint.parameter(name) for name in names])


def _function_laws(joint: JointPosterior, function: Callable[..., Array], at: ArrayLike | None, exog: NewRows) -> Laws:
    designs, labels = new_designs(joint.objective, exog)
    check_memory(_bytes_for_a_law(joint) * len(labels), _FEWER)
    laws: list[Marginal | None] = []
    for number in tracked(range(len(labels)), "posteriors"):
        row = {position: design[..., number, None] for position, design in designs.items()}
        laws.append(joint.function(function, row, life_at(joint.objective, exog)) if _is_complete(row) else None)
    if exog is None and not designs and (at is None or np.ndim(at) == 0):
        labels = pd.Index([getattr(function, "__name__", "function")])
    return Laws(labels, laws)


@quiet
def _quantity_laws(
    joint: JointPosterior, which: str, at: ArrayLike | None, exog: NewRows, age: float | None = None
) -> Laws:
    predicted = predicted_for(joint.objective, exog, which, at, age=age)
    labels = predicted.index
    check_limit("posterior functions", len(labels), _FEWER)
    check_memory(_bytes_for_a_law(joint) * len(labels), _FEWER)
    laws: list[Marginal | None] = []
    for number in tracked(range(len(labels)), "posteriors"):
        quantity, row = predicted.part(slice(number, number + 1))
        laws.append(joint.quantity(quantity, row) if _is_complete(row) else None)
    if exog is None and not predicted.designs and (at is None or np.ndim(at) == 0):
        labels = pd.Index([predicted.quantity.label])
    return Laws(labels, laws)


def _bytes_for_a_law(joint: JointPosterior) -> int:
    """A law keeps its value at each draw, or at some thousands of nodes."""
    return 80_000 if joint.chain is None else 9 * joint.chain.coefficients[..., 0].size


def _is_complete(row: Designs) -> bool:
    return not any(np.isnan(covariates).any() for covariates in row.values())
