"""What engineers ask of a fit: its B10, median and mean life, and whether the failure rate rises."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from censreg.errors import DataError, EstimationError
from censreg.families.base import Family
from censreg.families.composite.competing import Competing
from censreg.families.weibull import Weibull as WeibullFamily
from censreg.inference.estimands import Coefficients, Stacked
from censreg.inference.intervals.base import Request
from censreg.inference.intervals.limits import confidence_limits, describe_method
from censreg.model.classes import Weibull
from censreg.model.model import LifetimeModel
from censreg.model.prediction import point_predictions, predicted_for
from censreg.model.report import format_number
from censreg.model.results import LifetimeResults
from censreg.model.variants import in_family

LIVES = ("B10", "median", "mean")
_MOST_CONDITIONS = 8


def fitted_covariates(model: LifetimeModel) -> pd.DataFrame | None:
    """Return the columns that the right sides of a model's formula use; None without a formula or covariates."""
    inputs = model._inputs
    if inputs.formula is None or not inputs.designs:
        return None
    formula = inputs.formula if inputs.steps is None else inputs.steps.step_by_step(inputs.formula, inputs.groups)
    return formula.frame[list(formula.covariates)]


def usual_conditions(model: LifetimeModel) -> pd.DataFrame | None:
    """Return the distinct rows of covariates or, if they are many, one row with a middling value of each."""
    designs = model._inputs.designs.values()
    if not designs:
        return None
    frame = fitted_covariates(model)
    if frame is None:
        frame = pd.DataFrame(
            {name: x for design in designs for name, x in zip(design.names, design.matrix.T, strict=True)}
        )
    few_values = all(frame[name].nunique() <= _MOST_CONDITIONS for name in frame)
    if few_values and len(distinct := frame.drop_duplicates()) <= _MOST_CONDITIONS:
        return distinct.reset_index(drop=True)
    return pd.DataFrame({name: [_middling(frame[name])] for name in frame})


def _middling(column: pd.Series) -> object:
    """Return a value that occurs: the lower median of numbers, and the commonest of labels."""
    if column.dtype.kind in "iuf":
        return column.quantile(0.5, interpolation="lower")
    return column.value_counts().index[0]


def condition_labels(conditions: pd.DataFrame) -> list[str]:
    """Write each row as in "volts = 30, lot = a"."""
    rows = conditions.itertuples(index=False, name=None)
    return [", ".join(f"{name} = {format_number(x)}" for name, x in zip(conditions, row, strict=True)) for row in rows]


class Lives(NamedTuple):
    """A table with `quantity`, `estimate`, `lower`, `upper` and perhaps `condition`; how its limits were made."""

    table: pd.DataFrame
    method: str
    notes: list[str]


def lives(results: LifetimeResults, conditions: pd.DataFrame | None, method: str, request: Request) -> Lives:
    """Return the `LIVES` at each condition. What goes wrong with their limits is noted, and does not stop the rest."""
    fit = results._fit
    asked = [predicted_for(fit.objective, conditions, which, None) for which in LIVES]
    estimates = np.concatenate([point_predictions(predicted, fit.beta[0]) for predicted in asked])
    try:
        found = confidence_limits(fit, Stacked(asked), method, request)
        limits, notes = found.values[0], [text for verdict in found.verdicts.values() for text in verdict if text]
    except (DataError, EstimationError) as error:
        limits, notes = np.full((len(estimates), 2), np.nan), [f"The lives have no limits: {error}"]
    rows = len(estimates) // len(LIVES)
    table = pd.DataFrame({"quantity": np.repeat(LIVES, rows), "estimate": estimates})
    table[["lower", "upper"]] = limits
    if conditions is not None:
        table.insert(0, "condition", condition_labels(conditions) * len(LIVES))
        table = table.iloc[np.argsort(np.arange(len(table)) % rows, kind="stable")].reset_index(drop=True)
    return Lives(table, describe_method(fit, method), notes)


class Trend(NamedTuple):
    """A Weibull shape with its limits, for one `mode` or, if that is empty, for all failures.

    It `is_own` if the fit is a Weibull one, and `is_assumed` if it was held.
    """

    mode: str
    shape: float
    lower: float
    upper: float
    is_own: bool
    is_assumed: bool = False


def trends(results: LifetimeResults, request: Request) -> list[Trend]:
    """Judge the failure rate by the Weibull shape: the fit's own or else that of a Weibull fit of the same data.

    A shape that has covariates is left out, and so is everything if there is no such fit.
    """
    is_weibull = all(type(family) is WeibullFamily for family in _families_of_modes(type(results.model).family))
    try:
        fit = (results if is_weibull else in_family(results.model, Weibull).fit())._fit
        names = fit.family.parameters_called("shape")
        places = [fit.objective.names.index(name) for name in names if name in fit.objective.names]
        (limits,) = confidence_limits(fit, Coefficients(fit.objective, places), "auto", request).values
    except (DataError, EstimationError):
        return []
    found = [
        Trend(name.rpartition(":")[0], x, x, x, is_weibull, is_assumed=True)
        for name, x in fit.objective.fixed.items()
        if name in names
    ]
    for place, (lower, upper) in zip(places, limits, strict=True):
        mode = fit.objective.names[place].rpartition(":")[0]
        found.append(Trend(mode, fit.params[0, place], lower, upper, is_weibull))
    return found


def _families_of_modes(family: Family) -> list[Family]:
    return list(family.families.values()) if isinstance(family, Competing) else [family]
