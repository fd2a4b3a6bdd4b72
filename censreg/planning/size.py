"""The smallest test that reaches a wanted precision."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from censreg.arguments import positive_number
from censreg.errors import DataError
from censreg.limits import LIMITS
from censreg.numerics import Seed, quiet
from censreg.planning.candidates import rank_times
from censreg.planning.clock import Clock
from censreg.planning.evaluation import Evaluation, evaluate
from censreg.planning.parameters import Estimand, Parameters
from censreg.planning.ranks import likely_ranks, outlasts
from censreg.schemes import Complete, HybridI, Scheme, TypeI, TypeII


@quiet
def smallest_test(
    dist: Any,
    *,
    relative_se: float | None = None,
    se: float | None = None,
    which: str = "quantile",
    at: float | None = None,
    fraction_failed: float | None = None,
    time_limit: float | None = None,
    max_duration: float | None = None,
    plan: Callable[[int], Scheme] | None = None,
    fixed: Any = None,
    rng: Seed = None,
) -> Evaluation:
    """Find the fewest units that estimate a quantity as precisely as wanted.

    Without further arguments every unit is run to failure. A test must also expect at least as many failures as
    there are free parameters.

    Parameters
    ----------
    dist : distribution
        The lifetimes assumed, such as ``Weibull.dist(shape=2, scale=1000)``.
    relative_se, se : float
        The large-sample standard error wanted, as a share of the quantity or in its own unit. Give one.
    which, at : optional
        The quantity, as in `Evaluation.precision`; by default the B10 life.
    fraction_failed : float, optional
        Stop when this share of the units, rounded up, has failed: Type-II.
    time_limit : float, optional
        Stop at this time: Type-I or, with `fraction_failed`, Type-I hybrid.
    max_duration : float, optional
        Instead: Type-II, with as many failures as fit into this expected duration.
    plan : callable, optional
        Instead: a function from a size to any scheme, such as ``lambda n: UniformRemovals(n=2 * n, failures=n)``.
        Precision must improve with the size, apart from rounding.
    fixed : dict or sequence of str, optional
        Parameters that the analysis will hold at their value in `dist`.
    rng : int or Generator, optional
        For a `plan` that has to be simulated.

    Returns
    -------
    Evaluation
        Its `scheme` is the test.
    """
    if (relative_se is None) == (se is None):
        raise DataError("Give the precision wanted as relative_se or as se, one of the two.")
    clock, parameters = Clock(dist), Parameters(dist, fixed)
    estimand, needed = Estimand.to_aim_at(parameters, which, at), len(parameters.free)
    column, wanted = ("se", se) if relative_se is None else ("relative_se", relative_se)
    wanted, generator = positive_number(column, wanted), np.random.default_rng(rng)
    build, stride = _builder(clock, fraction_failed, time_limit, max_duration, plan)
    most, refusals = LIMITS["units in a planned test"], []

    @cache
    def attempt(n: int) -> tuple[float, Evaluation | None]:
        """Return the factor by which the test seems too small: at most 1 if it will do, NaN if it cannot tell."""
        try:
            scheme = build(n)
        except DataError as refusal:  # as when a plan asks for more failures than so small a test has units
            refusals.append(refusal)
            return np.nan, None
        if isinstance(scheme, Scheme) and not scheme._missing_settings() and scheme._units > most:
            return 0.0, None
        result = evaluate(scheme, dist, fixed=parameters.fixed, rng=generator)
        result._aim = which, estimand.quantity.at
        ratio = (result.precision(*result._aim)[column].iloc[0] / wanted) ** 2
        return float(np.maximum(ratio, needed / np.float64(result.expected_failures)) * (1 - 1e-9)), result

    low, high = 0, 1
    while not (factor := attempt(high)[0]) <= 1 and high < most:
        leap = min(factor, 8) if np.isfinite(factor) else 4
        low, high = high, min(math.ceil(high * max(leap, 1.02)), most)
    aim = True
    while factor <= 1 and high - low > 1:
        # Variances fall like 1/n, so aim there; after a poor shot, bisect.
        width = high - low
        middle = min(max(math.ceil(high * attempt(high)[0]), low + 1), high - 1) if aim else low + width // 2
        low, high = (low, middle) if attempt(middle)[0] <= 1 else (middle, high)
        aim = not aim or 2 * (high - low) <= width
    # Failures come in whole numbers, so a slightly smaller test can succeed where this one's neighbour does not.
    n = high - 1
    while factor <= 1 and n >= max(high - stride(attempt(high)[1]), 1):
        high, n = n if attempt(n)[0] <= 1 else high, n - 1
    factor, result = attempt(high)
    if factor <= 1 and result is not None:
        return result
    if result is None and factor != 0:
        raise refusals[-1]
    label = estimand.quantity.label
    if not np.isfinite(factor):
        raise DataError(f"No test of this kind gives {label} a standard error; the summary of evaluate() says why.")
    raise DataError(
        f"No test of this kind with up to {most:,} units gives {label} a {column} of {wanted:g}. "
        "Ask for less, or let the test run longer."
    )


def _builder(
    clock: Clock, fraction: float | None, time_limit: float | None, max_duration: float | None, plan: Any
) -> tuple[Callable[[int], Scheme], Callable[[Evaluation | None], int]]:
    """Return the plan for each size, and how many smaller sizes to try below one that will do."""
    if (fraction is not None or time_limit is not None) + (max_duration is not None) + (plan is not None) > 1:
        raise DataError("Give plan, or max_duration, or fraction_failed and time_limit; they cannot be combined.")

    def units_per_failure(result: Evaluation | None) -> int:
        return 0 if result is None else min(math.ceil(result.scheme._units / result.expected_failures) + 1, 200)

    if plan is not None:
        if not callable(plan):
            raise DataError("plan must be a function from a size to a scheme, as in lambda n: schemes.Complete(n=n).")
        return plan, units_per_failure
    if max_duration is not None:
        longest = positive_number("max_duration", max_duration)
        return lambda n: _longest_type_ii(clock, n, longest), units_per_failure
    limit = None if time_limit is None else positive_number("time_limit", time_limit)
    if fraction is None:
        return lambda n: Complete(n=n) if limit is None else TypeI(n=n, time_limit=limit), lambda _: 0
    if (share := positive_number("fraction_failed", fraction)) > 1:
        raise DataError(f"fraction_failed must be at most 1, not {fraction!r}.")

    def counted(n: int) -> Scheme:
        failures = math.ceil(share * n * (1 - 1e-12))
        return TypeII(n=n, failures=failures) if limit is None else HybridI(n=n, failures=failures, time_limit=limit)

    return counted, units_per_failure


def _longest_type_ii(clock: Clock, n: int, max_duration: float) -> Scheme:
    # A failure expected within the limit comes within twice the limit at least half the time.
    alive = n - np.arange(likely_ranks(n, clock.hazard_by(2 * max_duration))[1])
    in_time = ~outlasts(alive, clock.growth) & (rank_times(clock, n, len(alive), 1) * alive <= max_duration)
    if not in_time[0]:
        raise DataError(f"Even among {n:,} units the first failure is expected after {max_duration:g}; allow longer.")
    return TypeII(n=n, failures=int(in_time.sum()))
