"""Maximum likelihood and the product of spacings, with their intervals, batched over the replicates of a study."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from censreg.arguments import one_of, tail_levels, whole_number
from censreg.errors import DataError, EstimationError
from censreg.families.base import Family
from censreg.families.quantities import Quantity
from censreg.inference.estimands import Coefficients, Estimands, Predicted, Stacked
from censreg.inference.fit import Fit, fit_batch
from censreg.inference.intervals.base import Limits, Request
from censreg.inference.intervals.binomial import removal_limits
from censreg.inference.intervals.limits import confidence_limits
from censreg.inference.intervals.methods import METHODS
from censreg.inference.spacings import SPACINGS_METHODS, SpacingsFit
from censreg.likelihood.blocks import RemovalBlock
from censreg.likelihood.objective import Objective
from censreg.likelihood.status import STATUS_TEXT
from censreg.numerics import Array
from censreg.studies.samples import Estimate, Estimator, Samples

_FindLimits = Callable[[Estimands, str, Request], Limits]


@dataclass(frozen=True, kw_only=True, repr=False)
class _Maximiser(Estimator):
    """An estimator that maximises an objective, and takes its intervals from there."""

    interval: str | None = None
    alpha: float = 0.05
    reps: int = 999
    model: type | None = None
    fixed: Mapping[str, float] | None = None
    _methods: ClassVar[Collection[str]] = METHODS

    def __post_init__(self) -> None:
        tail_levels(self.alpha)
        whole_number("reps", self.reps, 20)
        if self.interval is not None:
            one_of("interval", self.interval, self._methods)

    def _fit(self, samples: Samples, objective: Objective) -> tuple[Fit, _FindLimits]:
        """Return the fit of every sample, and the way to its confidence limits."""
        raise NotImplementedError

    def _seconds(self, family: Family, rows: int) -> float:
        replays = self.interval is not None and METHODS[self.interval].replays_each_sample
        return super()._seconds(family, rows) * (self.reps if replays else 1)

    def _estimate(self, samples: Samples, rng: np.random.Generator) -> dict[str, Estimate]:
        objective = samples.objective(self.model, self.fixed)
        estimates: dict[str, Estimate] = {}
        if quantities := samples.estimands(objective.likelihood):
            estimates |= self._of_lifetimes(*self._fit(samples, objective), quantities, rng)
        for block in objective.plan_blocks:
            estimates |= {name: self._of_removals(block) for name in block.names if samples.wants(name)}
        return estimates

    def _of_lifetimes(
        self, fit: Fit, find: _FindLimits, quantities: list[Quantity], rng: np.random.Generator
    ) -> dict[str, Estimate]:
        estimands = Stacked([_estimand(fit.objective, quantity) for quantity in quantities])
        values = np.where(fit.ok[:, None], estimands.back(estimands.value(fit.beta)), np.nan)
        limits = None if self.interval is None else self._limits(fit, find, estimands, self.interval, rng)
        causes = np.where(fit.ok, "infinite estimate", STATUS_TEXT[fit.status])
        return {
            quantity.label: Estimate(values[:, number], None if limits is None else limits[:, number], causes)
            for number, quantity in enumerate(quantities)
        }

    def _limits(
        self, fit: Fit, find: _FindLimits, estimands: Estimands, method: str, rng: np.random.Generator
    ) -> Array:
        levels = tail_levels(self.alpha)
        # What all samples share, such as a simulated pivot, keeps its own seed and its many more replicates.
        request = Request(levels, self.reps, rng) if METHODS[method].replays_each_sample else Request(levels)
        try:
            return find(estimands, method, request).values
        except EstimationError as error:
            model = f"{fit.family.name} model under {fit.objective.experiment.scheme}"
            advice = str(error).replace("method=", "interval=")
            raise DataError(f"A study has no {method} interval for this {model}. {advice}") from None

    def _of_removals(self, block: RemovalBlock) -> Estimate:
        limits = None
        if self.interval is not None:
            levels = np.array(tail_levels(self.alpha))
            limits = removal_limits(block, levels, METHODS[self.interval].for_probability)[:, 0]
        return Estimate(block.probability, limits, "no chance of removal")


@dataclass(frozen=True, kw_only=True, repr=False)
class ML(_Maximiser):
    """Maximum likelihood, as an estimator in a study.

    Parameters
    ----------
    interval : {"auto", "exact", "calibrated", "profile", "log", "wald", "bootstrap", "percentile"}, optional
        As in `LifetimeResults.conf_int`, for the parameters and for the study's quantities.
    alpha : float
        The probability outside each interval.
    reps : int
        Bootstrap replicates for each sample.
    model : class, optional
        The model to fit, if not the true one.
    fixed : dict, optional
        Parameters to hold, as in ``{"shape": 2}``.

    Examples
    --------
    >>> import censreg as cs
    >>> truth = cs.Exponential.dist(scale=2)
    >>> plan = cs.schemes.TypeII(n=20, failures=8)
    >>> table = cs.study(truth, plan, cs.studies.ML(interval="exact"), reps=2000, rng=1)
    >>> bool(abs(table["coverage"].iloc[0] - 0.95) < 0.02)
    True
    """

    def _fit(self, samples: Samples, objective: Objective) -> tuple[Fit, _FindLimits]:
        fit = samples.shared(("ml", self.model, repr(self.fixed)), lambda: fit_batch(objective))
        return fit, partial(confidence_limits, fit)


@dataclass(frozen=True, kw_only=True, repr=False)
class Spacings(_Maximiser):
    """The product of spacings, as an estimator in a study. The plan must observe the times of its failures.

    Parameters
    ----------
    interval : {"auto", "log", "wald", "profile", "bootstrap", "percentile"}, optional
        As in `SpacingsResults.conf_int`, for the parameters and for the study's quantities.
    alpha, reps, model, fixed
        As for `ML`.

    Examples
    --------
    For a Weibull shape it has far less bias than maximum likelihood:

    >>> import censreg as cs
    >>> truth = cs.Weibull.dist(shape=2, scale=1)
    >>> estimators = [cs.studies.ML(), cs.studies.Spacings()]
    >>> results = cs.study(truth, cs.schemes.TypeII(n=20, failures=10), estimators, parameters=["shape"], rng=1)
    >>> results["bias"].abs().round(1).tolist()
    [0.4, 0.0]
    """

    _methods = SPACINGS_METHODS

    def _fit(self, samples: Samples, objective: Objective) -> tuple[Fit, _FindLimits]:
        found = samples.shared(("spacings", self.model, repr(self.fixed)), lambda: SpacingsFit.of_batch(objective))
        return found.fit, found.confidence_limits


def _estimand(objective: Objective, quantity: Quantity) -> Estimands:
    if quantity.positions is None and (predictor := objective.likelihood.estimated(quantity.which)):
        return Coefficients(objective, [predictor.place.start])
    return Predicted(objective.likelihood, quantity, {}, pd.RangeIndex(1))
