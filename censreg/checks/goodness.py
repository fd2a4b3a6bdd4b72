"""Tests of fit whose p-values come from the parametric bootstrap: the test is replayed, and refitted each time."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from censreg.arguments import whole_number
from censreg.checks.distances import Discrepancy, discrepancy
from censreg.checks.life_table import life_table_statistics
from censreg.checks.residuals import on_hazard_scale
from censreg.checks.rounding import DOWN, NEAREST, UP, Rounding, rounding_of
from censreg.data.observation import with_shared_inspections
from censreg.data.replay import Replay, Simulated
from censreg.errors import DataError, EstimationError, Remedy
from censreg.inference.fit import Fit, fit_single
from censreg.inference.replay import replicates
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.maximum import maximise
from censreg.likelihood.objective import Objective
from censreg.limits import check_limit
from censreg.numerics import Array, Seed, quiet
from censreg.schemes import ProgressiveInterval

TESTS = ("Kolmogorov-Smirnov", "Cramer-von Mises", "Anderson-Darling", "Pearson chi-square", "Likelihood ratio")
# Under heavy censoring the three distances grow as these powers of the number of failures.
_GROWTH = np.array([0.5, 2.0, 1.0])
_FEWEST_REPLICATES = 19  # with fewer, no p-value can reach 0.05
_ROUNDING = 1e-7
#: Times are taken as rounded to the nearest mark, unless another direction adds more than this to the log-likelihood.
_IN_FAVOUR_OF_NEAREST = 0.7


class _Tested(NamedTuple):
    """The data as they are tested, with the (1, size) estimate from them and the rounding that they show."""

    likelihood: Likelihood
    beta: Array
    rounding: Rounding | None = None

    def as_recorded(self, tests: Simulated) -> Simulated:
        return tests if self.rounding is None else self.rounding.as_intervals(tests)


@quiet
def goodness_of_fit(fit: Fit, reps: int = 1000, rng: Seed = None) -> pd.DataFrame:
    """See `LifetimeResults.goodness_of_fit`."""
    _require_independent_units(fit)
    fit = _under_shared_inspections(fit)
    experiment = fit.objective.observed
    replay = experiment.replay()
    reps = whole_number("reps", reps, 20)
    check_limit("simulated rows", reps * replay.width, "Ask for fewer reps, or use a plot.")

    tested = _allowing_for_rounding(fit)
    observed = discrepancy(on_hazard_scale(tested.likelihood, tested.beta))
    if not observed.failures[0] > 0:
        raise EstimationError("The fit cannot be tested: no failure is left to compare with the fitted distribution.")
    statistics = observed.distances()
    if _is_inspected(fit):
        from_table = life_table_statistics(replay.plans, fit.likelihood, fit.beta, experiment.rows.group)
        statistics = np.hstack([statistics, from_table])

    null = _null_statistics(fit, tested, replay, observed, reps, np.random.default_rng(rng))
    _require_a_test(null, reps, observed.failures[0] / observed.units[0])

    # The Monte Carlo p-value counts the data as one more replicate. Inspections can repeat the observed table
    # exactly, and rounding must not break such a tie.
    as_large = (null >= statistics * (1 - _ROUNDING)).sum(axis=0)
    pvalues = (1 + as_large) / (1 + len(null))
    index = pd.Index(TESTS[: len(pvalues)], name="test")
    return pd.DataFrame({"statistic": statistics[0], "pvalue": pvalues, "reps": len(null)}, index)


def _require_independent_units(fit: Fit) -> None:
    if fit.cov_type != "cluster":
        return
    if fit.objective.observed.inputs.clusters is not None:
        raise DataError(
            "These p-values assume independent units, which the formula's cluster() denies. Fit without it."
        )
    raise DataError(
        f"These p-values assume independent units, which {Remedy(cov_type='cluster')} denies. Fit without it."
    )


def _under_shared_inspections(fit: Fit) -> Fit:
    """If the intervals reveal inspections that all units shared, fit under that plan, which can be replayed."""
    given = fit.objective.observed
    planned = with_shared_inspections(given, fit.family.origin)
    if planned is given:
        return fit
    return fit_single(Objective.of(fit.family, planned, fit.objective.fixed), fit.params[0])


def _allowing_for_rounding(fit: Fit) -> _Tested:
    """Fit rounded times as the intervals that they are, since their ties would pass for a lack of fit."""
    counts = fit.likelihood.counts
    rounding = rounding_of(counts, fit.family.origin) if counts.lower is None else None
    if rounding is None:
        return _Tested(fit.likelihood, fit.beta)

    rows = fit.objective.observed.rows
    on_marks = Simulated(replace(counts, time=rounding.snapped(counts.time)), rows.source, rows.group)
    best, highest = None, -np.inf
    for direction, credit in ((NEAREST, _IN_FAVOUR_OF_NEAREST), (UP, 0.0), (DOWN, 0.0)):
        rounding = replace(rounding, direction=direction)
        intervals, source, _ = rounding.as_intervals(on_marks)
        likelihood = fit.likelihood.with_data(intervals, fit.objective.designs_at(source))
        maximum = maximise(likelihood)
        if maximum.ok[0] and maximum.value[0] + credit > highest:
            best, highest = _Tested(likelihood, maximum.beta, rounding), maximum.value[0] + credit
    if best is None:
        raise EstimationError(
            "The fit cannot be tested: the times are rounded, and too coarsely to estimate this model as intervals. "
            "Give more digits, or hold a parameter."
        )
    return best


def _is_inspected(fit: Fit) -> bool:
    return isinstance(fit.objective.experiment.scheme, ProgressiveInterval)


def _null_statistics(
    fit: Fit, tested: _Tested, replay: Replay, observed: Discrepancy, reps: int, rng: np.random.Generator
) -> Array:
    """Return the (replicates, tests) statistics under the fitted model.

    Replicates without an estimate are left out, which is right because the data at hand have one.
    """
    blocks = []
    for batch in replicates(fit.objective, replay, tested.beta, reps, rng, tested.as_recorded):
        fitted = np.flatnonzero(batch.maximum.ok)
        if not len(fitted):
            continue
        likelihood = batch.likelihood.take(fitted)
        beta = batch.maximum.beta[fitted]
        replicate = discrepancy(on_hazard_scale(likelihood, beta))
        if not replay.parametric:
            # Resampled units scatter around the data, not around the model, so the data's own discrepancy is taken off.
            replicate = replicate.minus(observed)
        to_observed_failures = (observed.failures / replicate.failures)[:, None] ** _GROWTH
        statistics = replicate.distances() * to_observed_failures
        if _is_inspected(fit):
            statistics = np.hstack([statistics, life_table_statistics(replay.plans, likelihood, beta, batch.test)])
        blocks.append(statistics[~np.isnan(statistics).any(axis=1)])
    return np.concatenate(blocks) if blocks else np.empty((0, len(TESTS)))


def _require_a_test(null: Array, reps: int, fraction_failed: float) -> None:
    if len(null) < _FEWEST_REPLICATES:
        raise EstimationError(
            f"Only {len(null)} of {reps} replicates have an estimate, too few for a p-value. Ask for more reps."
        )
    kolmogorov_smirnov = null[:, 0]
    if np.quantile(kolmogorov_smirnov, 0.9) < _ROUNDING * fraction_failed:
        raise EstimationError(
            "The fit cannot be tested: the model has enough parameters to match any counts in so few intervals. "
            "Hold a parameter, or record the times more finely."
        )
