"""Survival, hazard, quantiles and mean life at given covariates, with intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import one_of, tail_levels
from censreg.data.modes import label_of
from censreg.errors import DataError, Remedy
from censreg.families.base import Family
from censreg.families.composite.base import Part, whole_of
from censreg.families.composite.stepped import at_constant_stress
from censreg.families.quantities import Quantity
from censreg.inference.estimands import Estimands, Predicted
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Limits, Request
from censreg.inference.intervals.limits import kept_limits
from censreg.inference.intervals.methods import METHODS
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, Seed, quiet

NewRows: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike | None"


class HasFit(Protocol):
    """The results of a fit, as their predictions see them."""

    _fit: Fit

    def _limits(self, estimands: Estimands, method: str, request: Request) -> Limits: ...


def new_designs(objective: Objective, exog: NewRows, transform: bool = True) -> tuple[dict[int, Array], pd.Index]:
    """Return new rows of covariates as the likelihood takes them, and their labels.

    Without `exog` these are the rows fitted or, if the model has no covariates, a single row. Without `transform`,
    `exog` holds the columns of the design itself.
    """
    inputs = objective.observed.inputs
    if not transform and exog is not None:
        if objective.likelihood.offsets:
            raise DataError("transform=False leaves no place for the offset. Give the columns that the formula uses.")
        inputs = replace(inputs, formula=None)
    matrices, labels = inputs.new_rows(exog)
    return objective.parametrisation.whiten(matrices), labels


def life_at(objective: Objective, exog: NewRows, part: Part | None = None) -> Part:
    """Return the part of the family that a prediction is about: by default the whole. New covariates are constant."""
    part = whole_of(objective.family) if part is None else part
    return part if exog is None else at_one_stress(part)


def at_one_stress(part: Part) -> Part:
    """Return what remains of a part of a family when the stress never changes."""
    if not part.family.step_starts:
        return part
    constant = at_constant_stress(part.family)
    positions = [part.positions[part.family.parameters.index(name)] for name in constant.parameters]
    return Part(part.prefix, constant, tuple(positions))


def mode_label(family: Family, mode: object) -> str:
    """Read the argument `mode`."""
    if not family.modes:
        raise DataError(f"{Remedy(mode=...)} is for a model with competing modes; build one with {Remedy(modes=...)}.")
    return one_of("mode", label_of(mode), family.modes)


def about_mode(family: Family, which: object, mode: object) -> str:
    """Join `which` and `mode` into one word, such as "seal:incidence"."""
    label = mode_label(family, mode)
    if not isinstance(which, str):
        raise DataError(f"{Remedy(mode=...)} goes with a quantity, as in {Remedy(which='incidence')}.")
    return f"{label}:{which}"


def predicted_for(
    objective: Objective,
    exog: NewRows,
    which: str,
    at: ArrayLike | None,
    transform: bool = True,
    *,
    mode: object = None,
    age: float | None = None,
    part: Part | None = None,
) -> Predicted:
    """Read the arguments of `LifetimeResults.predict`, for the whole family or for a `part` of it."""
    if isinstance(which, bool):
        raise DataError("The second argument is `which`, such as 'median'. Give statsmodels' transform= by keyword.")
    life = life_at(objective, exog, part)
    if mode is not None:
        which = about_mode(life.family, which, mode)
    quantity = Quantity(life.family, which, at, positions=None if life.family is objective.family else life.positions)
    if age is not None:
        quantity = quantity.given_age(age)
    designs, labels = new_designs(objective, exog, transform)
    has_rows = exog is not None or bool(designs)
    return Predicted.at_every_pair(objective.likelihood, quantity, designs, labels if has_rows else None)


@quiet
def point_predictions(predicted: Predicted, beta: Array) -> pd.Series:
    """Evaluate at one vector of the solver's coefficients."""
    values = predicted.back(predicted.value(beta[None])[0])
    quantity, family = predicted.quantity, predicted.quantity.family
    if quantity.at is not None and family.trusted_hazard < np.inf:
        times = values if quantity.which == "quantile" else quantity.at
        eta = quantity.own_links(predicted.likelihood.eta(beta[None], predicted.designs))
        family.warn_of_lost_digits(times, *family.natural(eta))
    return pd.Series(values, predicted.index, name=predicted.quantity.name)


class PredictionResults:
    """Predictions with their uncertainty; get them from `LifetimeResults.get_prediction`.

    Attributes
    ----------
    predicted : Series
        The point predictions.
    """

    def __init__(self, results: HasFit, estimands: Predicted) -> None:
        # The results are kept rather than their fit, since they know how to pickle themselves.
        self._results = results
        self._estimands = estimands
        self.predicted = point_predictions(estimands, results._fit.beta[0])

    @property
    @quiet
    def se(self) -> pd.Series:
        """Delta-method standard errors; NaN where there is no slope, as for survival below a threshold."""
        fit, predicted = self._results._fit, self._estimands
        slope = predicted.quantity.slope(predicted.value(fit.beta)[0])
        return pd.Series(predicted.error(fit.beta, fit.cov)[0] * slope, self.predicted.index, name="se")

    @property
    def predicted_mean(self) -> pd.Series:
        """statsmodels' name for `predicted`, whichever quantity that is."""
        return self.predicted

    @property
    def se_mean(self) -> pd.Series:
        """statsmodels' name for `se`."""
        return self.se

    @property
    def var_pred_mean(self) -> pd.Series:
        """statsmodels' name for the square of `se`."""
        return self.se**2

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        side: str = "two-sided",
        reps: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Return confidence limits, which stay within the quantity's range.

        Parameters
        ----------
        alpha : float
            The probability outside the interval, in all.
        method : {"auto", "exact", "calibrated", "profile", "log", "bootstrap", "percentile"}
            As in `LifetimeResults.conf_int`, without "wald", which could leave the range.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.
        reps : int, optional
            Replicates, for a method that simulates.
        rng : int or Generator, optional
            Seeds those replicates.

        Returns
        -------
        DataFrame
            With the columns `lower` and `upper`.

        Examples
        --------
        >>> import censreg as cs
        >>> b10 = cs.Exponential([10, 20, 60]).fit().get_prediction(which="B10")
        >>> b10.conf_int().round(2).iloc[0].to_dict()
        {'lower': 1.31, 'upper': 15.33}
        """
        one_of("method", method, (name for name, entry in METHODS.items() if not entry.own_scale))
        request = Request(tail_levels(alpha, side), reps, rng)
        find = partial(self._results._limits, self._estimands, method, request)
        limits = kept_limits(self, method, request, find).single()
        return pd.DataFrame(limits, self.predicted.index, ["lower", "upper"], copy=True)

    def summary_frame(self, alpha: float = 0.05, method: str = "auto", **options: object) -> pd.DataFrame:
        """Return the predictions with their standard errors and confidence limits.

        Parameters
        ----------
        alpha : float
            The probability outside the interval, in all.
        method : str
            As in `conf_int`.
        **options
            `side`, `reps` and `rng`, as in `conf_int`.

        Returns
        -------
        DataFrame
            With the columns `predicted`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> import censreg as cs
        >>> mean = cs.Exponential([10, 20, 60]).fit().get_prediction(which="mean")
        >>> mean.summary_frame().round(1).iloc[0].to_dict()
        {'predicted': 30.0, 'se': 17.3, 'lower': 12.5, 'upper': 145.5}
        """
        frame = self.conf_int(alpha, method, **options)  # type: ignore[arg-type]
        frame.insert(0, "se", self.se.to_numpy())
        frame.insert(0, "predicted", self.predicted.to_numpy())
        return frame
