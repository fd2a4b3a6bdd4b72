"""Stress-strength reliability as users meet it: from two fits, or from two posteriors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from censreg.arguments import tail_levels
from censreg.bayes.losses import Loss, read_loss
from censreg.bayes.marginals.from_draws import DrawMarginal, FarPoints
from censreg.bayes.summaries import Laws
from censreg.errors import DataError
from censreg.families.distribution import Distribution
from censreg.families.links import LOGIT
from censreg.inference.intervals.base import Request
from censreg.inference.stress_strength import COARSE, Reliability, Variable
from censreg.inference.stress_strength_limits import METHODS, FittedReliability
from censreg.likelihood.likelihood import Designs, Likelihood
from censreg.model.bayesian.posterior import Posterior
from censreg.model.prediction import NewRows, new_designs
from censreg.model.report import Report
from censreg.model.results import LifetimeResults
from censreg.model.spacings import SpacingsResults
from censreg.model.summary import level_text
from censreg.numerics import Array, Seed, quiet

Estimated: TypeAlias = LifetimeResults | SpacingsResults | Posterior
Law: TypeAlias = Estimated | Distribution

_LABEL = "P(strength > stress)"
_DRAWS = 40_000


def stress_strength(
    strength: Law,
    stress: Law,
    *,
    strength_exog: NewRows = None,
    stress_exog: NewRows = None,
    loss: Loss | None = None,
    rng: Seed = 0,
) -> StressStrength:
    """Estimate the chance that a unit's strength exceeds an independent stress.

    Parameters
    ----------
    strength, stress : fit, posterior or Distribution
        Two fits or two posteriors, of any families, from independent data in the same unit. One of them may be a known
        distribution. To share a parameter such as the shape, fit one regression and pass that same object twice.
    strength_exog, stress_exog : DataFrame or dict, optional
        One row of covariates each, for a model that has any.
    loss : Loss, optional
        For posteriors, from `censreg.losses`. By default the estimate is the posterior median.
    rng : int or Generator, optional
        For posteriors, the seed of 40,000 draws. Their mean has a Monte Carlo error of about `se` / 200.

    Returns
    -------
    StressStrength
        With `estimate`, `se`, `conf_int` and `summary`.

    Examples
    --------
    For two exponential laws it is the strength's share of the two means, here 30 / (30 + 10):

    >>> import censreg as cs
    >>> result = cs.stress_strength(cs.Exponential([10, 20, 60]).fit(), cs.Exponential([4, 9, 17]).fit())
    >>> round(result.estimate, 4), round(result.se, 4)
    (0.75, 0.1531)
    """
    for role, law in (("strength", strength), ("stress", stress)):
        if not isinstance(law, Law):
            raise DataError(
                f"{role} must be a fit from model.fit(), a posterior from model.bayes(), or a distribution such as "
                f"Weibull.dist(shape=2, scale=1); got {type(law).__name__}."
            )
    estimated = [law for law in (strength, stress) if not isinstance(law, Distribution)]
    if strength is stress:
        estimated = estimated[:1]
    if not estimated:
        raise DataError("Both laws are known, so there is nothing to estimate. Give a fit or a posterior for one.")
    of_strength = _variable("strength", strength, strength_exog, estimated)
    of_stress = _variable("stress", stress, stress_exog, estimated)
    if strength is stress:
        _require_distinct(of_strength, of_stress, estimated[0])
    reliability = Reliability(of_strength, of_stress)
    facts = {"Strength": _describe(strength, strength_exog), "Stress": _describe(stress, stress_exog)}

    posteriors = [law for law in estimated if isinstance(law, Posterior)]
    if len(posteriors) == len(estimated):
        return StressStrength(facts, _posterior_law(reliability, posteriors, rng), read_loss(loss))
    if posteriors:
        raise DataError("Give two fits or two posteriors, not one of each. A fit's posterior is fit.bayes().")
    if loss is not None:
        raise DataError("loss= is for posteriors. Leave it out, or give fit.bayes() for each fit.")
    fits = [law._fit for law in estimated if not isinstance(law, Posterior)]
    return StressStrength(facts, FittedReliability(reliability, fits))


def _variable(role: str, law: Law, exog: NewRows, estimated: Sequence[Estimated]) -> Variable:
    """Say how a law's parameters follow from the coefficients of all that is `estimated`, side by side."""
    if isinstance(law, Distribution):
        if exog is not None or any(np.size(value) > 1 for value in law.params.values()):
            raise DataError(f"A known {role} must be a single distribution, and takes no {role}_exog.")
        return Variable(law.family, partial(_known_params, law))
    objective = law.model._objective
    if objective.likelihood.designs and exog is None:
        raise DataError(f"The model of the {role} has covariates. Give their values, as in {role}_exog={{'x': [1]}}.")
    designs, rows = new_designs(objective, exog)
    if len(rows) != 1 or any(np.isnan(design).any() for design in designs.values()):
        raise DataError(f"{role}_exog must hold one complete row of covariates. Call once for each row.")
    start = 0 if law is estimated[0] else estimated[0].model._objective.likelihood.size
    return Variable(objective.family, partial(_estimated_params, objective.likelihood, designs, start))


def _require_distinct(strength: Variable, stress: Variable, shared: Estimated) -> None:
    trial = np.sqrt(np.linspace(0.1, 0.9, shared.model._objective.likelihood.size))[None]
    if np.array_equal(strength.params(trial), stress.params(trial)):
        raise DataError(
            "strength and stress are one and the same law, for which the chance is one half. Give a result for each, "
            "or covariates that tell them apart."
        )


def _known_params(law: Distribution, beta: Array) -> list[Array]:
    return [np.full((len(beta), 1), value) for value in law.params.values()]


def _estimated_params(likelihood: Likelihood, designs: Designs, start: int, beta: Array) -> list[Array]:
    return likelihood.family.natural(likelihood.eta(beta[:, start : start + likelihood.size], designs))


def _describe(law: Law, exog: NewRows) -> str:
    if isinstance(law, Distribution):
        return f"{law!r}, known"
    failures = f"from {law.model._objective.likelihood.counts.failures[0]:g} failures"
    if isinstance(law, Posterior):
        return f"{law.model.family.name} posterior, {failures}"
    return f"{law.get_distribution(exog)!r}, {failures}"


@quiet
def _posterior_law(reliability: Reliability, posteriors: Sequence[Posterior], rng: Seed) -> DrawMarginal:
    generator = np.random.default_rng(rng)
    beta = np.hstack([posterior._joint_for_limits.engine.sample(_DRAWS, generator) for posterior in posteriors])
    log_odds = reliability.log_odds(beta, COARSE)
    if np.isnan(log_odds).mean() > 1e-3:
        raise DataError("A posterior is so diffuse that its draws overflow. Give it tighter priors.")
    return DrawMarginal(LOGIT, log_odds[~np.isnan(log_odds)], _no_far_points)


def _no_far_points() -> FarPoints:
    return FarPoints(np.empty(0), np.empty(0))


class StressStrength:
    """The chance that a strength exceeds a stress; get one from `censreg.stress_strength`.

    Attributes
    ----------
    estimate, se : float
        From fits, the value at their estimates and its delta-method standard error. From posteriors, the Bayes
        estimate and the posterior standard deviation.

    Examples
    --------
    >>> import censreg as cs
    >>> cs.stress_strength(cs.Exponential([10, 20, 60]).fit(), cs.Exponential.dist(scale=10))
    <P(strength > stress) = 0.75, se 0.108253>
    """

    def __init__(
        self, facts: dict[str, str], source: FittedReliability | DrawMarginal, loss: Loss | None = None
    ) -> None:
        self._facts = facts
        self._source = source
        if isinstance(source, FittedReliability):
            self.estimate, self.se = source.estimate, source.error
        else:
            self.estimate = float(Laws(pd.Index([_LABEL]), [source]).estimates(read_loss(loss)).iloc[0])
            self.se = float(source.sd()[0])
            self._facts["Loss"] = repr(loss)

    def __repr__(self) -> str:
        return f"<{_LABEL} = {self.estimate:.6g}, se {self.se:.6g}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        side: str = "two-sided",
        reps: int | None = None,
        rng: Seed = None,
    ) -> pd.Series:
        """Return a confidence interval or, from posteriors, a credible one.

        Parameters
        ----------
        alpha : float
            The probability outside the interval, in all.
        method : str
            For fits: "logit" and "wald" are normal approximations, "calibrated" is the likelihood ratio's, and
            "bootstrap" (studentised) and "percentile" replay both plans. "auto" is "calibrated", or "logit" from 200
            failures in each fit; with an estimated end of the support it is "bootstrap", from a fixed seed. For
            posteriors: "equal-tailed", which "auto" is, or "hpd".
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at 1.
        reps : int, optional
            Replicates of a bootstrap; 2,000 by default.
        rng : int or Generator, optional
            Their seed.

        Returns
        -------
        Series
            `lower` and `upper`.

        Examples
        --------
        >>> import censreg as cs
        >>> result = cs.stress_strength(cs.Exponential([10, 20, 60]).fit(), cs.Exponential([4, 9, 17]).fit())
        >>> result.conf_int(method="logit").round(3).tolist()
        [0.377, 0.937]
        """
        if isinstance(self._source, FittedReliability):
            limits = self._source.limits(method, Request(tail_levels(alpha, side), reps, rng))
        else:
            limits = self._source.interval(alpha, "equal-tailed" if method == "auto" else method, side)[0]
        return pd.Series(limits, ["lower", "upper"], name=_LABEL)

    def summary(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        side: str = "two-sided",
        reps: int | None = None,
        rng: Seed = None,
    ) -> Report:
        """Summarise the two laws, the estimate and its interval.

        Parameters
        ----------
        alpha, method, side, reps, rng
            As in `conf_int`.

        Returns
        -------
        Report
            Print it, or read its `table`.

        Examples
        --------
        >>> import censreg as cs
        >>> result = cs.stress_strength(cs.Exponential([10, 20, 60]).fit(), cs.Exponential([4, 9, 17]).fit())
        >>> result.summary().table["estimate"].round(2).tolist()
        [0.75]
        """
        limits = self.conf_int(alpha, method, side=side, reps=reps, rng=rng)
        if isinstance(self._source, FittedReliability):
            used = METHODS[self._source.method_for(method)]
        else:
            used = "equal-tailed" if method == "auto" else method
        facts = {**self._facts, "Interval": f"{level_text(alpha, side)}, {used}"}
        table = pd.DataFrame({"estimate": self.estimate, "std err": self.se, **limits}, index=[_LABEL])
        notes = ["The strength and the stress are taken to be independent, and in the same unit."]
        if self.estimate > 0.999:
            notes.append(
                f"The chance of failure is {1 - self.estimate:.3g}, and at most {1 - limits['lower']:.3g}. It rests on "
                "tails that the data may not reach, so try other families."
            )
        return Report("Stress-strength reliability", facts, table, notes)
