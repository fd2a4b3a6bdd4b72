"""Which samples have the exact law of `timed_exponential`, and their limits."""

from __future__ import annotations

import numpy as np

from censreg.counts import Counts
from censreg.errors import DataError, Remedy
from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Limits, Request
from censreg.inference.intervals.chi_square import has_chi_square_pivot, limits_through_theta
from censreg.inference.intervals.timed_exponential import TimedTest
from censreg.inference.replay import Verdict
from censreg.numerics import Array, quiet
from censreg.schemes import Scheme, TypeI
from censreg.schemes.failure_driven import FailureDrivenProcedure
from censreg.schemes.procedure import procedure_of

#: The work grows with the cube of the order. At this one it takes several seconds.
_HIGHEST_ORDER = 500
#: With more units than this, rounding blurs the failures' share of the total time on test.
_MOST_UNITS = 1e11
#: No unit outlives this cumulative hazard, whatever the mean.
_LARGEST_HAZARD = 1e6


def _too_many() -> Verdict:
    cause = "With so many failures the exact law under a time limit would take too long."
    return Verdict(refusal=f"{cause} Use {Remedy(method='calibrated')}, which agrees with it closely there.")


@quiet
def timed_tests(fit: Fit) -> list[TimedTest | None]:
    """Describe each sample that is one test, which a clock can end, of a model whose only unknown is theta."""
    tests: list[TimedTest | None] = [None] * len(fit)
    if not has_chi_square_pivot(fit) or fit.threshold is not None or fit.likelihood.counts.entry is not None:
        return tests
    for sample, plan in enumerate(_plans(fit)):
        procedure = None if plan is None else procedure_of(plan)
        if isinstance(procedure, FailureDrivenProcedure) and procedure.stop.timed and procedure.units <= _MOST_UNITS:
            tests[sample] = _on_hazard_scale(procedure, fit, sample)
    return tests


def timed_limits(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    """Return the limits on the estimands' working scale."""
    tests = timed_tests(fit)
    feasible = {sample: test for sample, test in enumerate(tests) if test is not None and test.order <= _HIGHEST_ORDER}

    def ratios_at(levels: Array) -> Array:
        distinct, place = np.unique(levels.round(15), return_inverse=True)
        ratios = np.full((len(fit), len(levels)), np.nan)
        for sample, test in feasible.items():
            ratios[sample] = test.mean_limits(distinct)[place]
        return ratios

    limits = Limits(limits_through_theta(fit, estimands, request.probabilities, ratios_at))
    limits.verdicts = {sample: _too_many() for sample in range(len(fit)) if sample not in feasible}
    return limits


def _plans(fit: Fit) -> list[Scheme | None]:
    """Return each sample's plan with all its settings; None if it is unknown, or if the sample joins several tests."""
    experiment = fit.objective.experiment
    if experiment.scheme is None:
        return [_evident_time_limit(experiment.counts[sample]) for sample in range(len(fit))]
    plans: list[Scheme | None] = [None] * len(fit)
    try:
        replays = experiment.replays()
    except DataError:  # the scheme lacks a setting
        return plans
    for samples, replay in replays:
        (plan, tests), *others = replay.plans.items()
        if others or (len(tests) > 1 and not isinstance(plan, TypeI)):
            continue
        for sample in samples:
            # Type-I tests with one limit are one larger test.
            plans[sample] = plan if len(tests) == 1 else _evident_time_limit(experiment.counts[sample])
    return plans


def _evident_time_limit(counts: Counts) -> Scheme | None:
    """Recognise Type-I censoring: all survivors leave at one time, after the last failure."""
    left_at = np.unique(counts.time[counts.removed > 0])
    whole = not ((counts.failed % 1).any() or (counts.removed % 1).any())
    if whole and len(left_at) == 1 and left_at[0] > 0 and (counts.time[counts.failed > 0] < left_at[0]).all():
        return TypeI(n=int(counts.units.sum()), time_limit=float(left_at[0]))
    return None


def _on_hazard_scale(procedure: FailureDrivenProcedure, fit: Fit, sample: int) -> TimedTest:
    family, stop = fit.family, procedure.stop
    params = family.natural(fit.likelihood.eta(fit.beta[[sample]]))

    def hazard_by(time: float | None) -> float:
        assert time is not None
        if np.isinf(time):
            return max(time, 0.0)
        return min(family.cumulative_hazard(np.float64(time), *params).item(), _LARGEST_HAZARD)

    assert stop.failures is not None and stop.min_failures is not None and procedure.withdrawal.planned is not None
    return TimedTest(
        units=procedure.units,
        removals=procedure.withdrawal.planned,
        failures=stop.failures,
        min_failures=stop.min_failures,
        min_time=hazard_by(stop.min_time),
        max_time=hazard_by(stop.max_time),
    )
