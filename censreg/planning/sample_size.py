"""The smallest test that reaches a wanted precision."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from censreg.arguments import positive_number
from censreg.errors import DataError, call
from censreg.limits import limit_of
from censreg.numerics import Seed, quiet
from censreg.planning.assumption import AssumedLife
from censreg.planning.delta_method import quantity_of_interest
from censreg.planning.evaluation import Evaluation, performance_of
from censreg.planning.information import Fixed, FreeParameters
from censreg.planning.interval_widths import ALPHA, CLOSE_ENOUGH, MANY_FAILURES, WantedPrecision
from censreg.planning.performance import Performance
from censreg.planning.ranks import has_infinite_mean, likely_ranks
from censreg.planning.scoring import rank_times
from censreg.progress import progress_bar
from censreg.schemes import Complete, HybridI, Scheme, TypeI, TypeII
from censreg.schemes.procedure import procedure_of

#: While no size will do, the next one tried is larger by a factor between these; by the middle one without a guide.
_LEAST_LEAP, _BLIND_LEAP, _MOST_LEAP = 1.02, 4, 8
#: At most so many sizes are tried one by one below a size that will do.
_MOST_STEPS_DOWN = 200
#: Of the simulated runs of an enlarged test, this share must keep the promise: a half, and two Monte Carlo errors.
_SHARE_KEEPING_PROMISE = 0.55
#: Simulation cannot tell sizes apart that differ by less than this share.
_SIMULATED_RESOLUTION = 0.03


@quiet
@progress_bar("searching")
def smallest_test(
    dist: object,
    *,
    relative_se: float | None = None,
    se: float | None = None,
    which: str = "quantile",
    at: float | None = None,
    fraction_failed: float | None = None,
    time_limit: float | None = None,
    max_duration: float | None = None,
    plan: Callable[[int], Scheme] | None = None,
    fixed: Fixed = None,
    rng: Seed = None,
) -> Evaluation:
    """Find the fewest units that estimate a quantity as precisely as wanted.

    A standard error promises a 95% interval 3.92 times as wide; a `relative_se` of 0.3, for one, promises limits a
    factor of exp(3.92 * 0.3) = 3.2 apart. Where fewer than 50 failures are expected, the test is simulated, and
    enlarged until the default interval keeps that promise in half of the runs. That takes some seconds.

    Without further arguments every unit is run to failure.

    Parameters
    ----------
    dist : distribution
        The lifetimes assumed, such as ``Weibull.dist(shape=2, scale=1000)``.
    relative_se, se : float
        The standard error wanted, as a fraction of the quantity or in its own unit. Give one.
    which : str
        The quantity, such as "B50" or "survival"; see `Evaluation.precision`. The default is the B10 life.
    at : float, optional
        Its time or, for "quantile", the fraction failed.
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
        The seed of the simulations. Without one, the same call gives the same test.

    Returns
    -------
    Evaluation
        Its `scheme` is the test.

    Examples
    --------
    >>> import censreg as cs
    >>> life = cs.Weibull.dist(shape=2, scale=1000)
    >>> cs.planning.smallest_test(life, relative_se=0.1, which="B10", time_limit=600).scheme
    TypeI(n=181, time_limit=600.0)
    """
    life = AssumedLife(dist)
    parameters = FreeParameters(dist, fixed)
    target = quantity_of_interest(parameters, which, at)
    wanted = WantedPrecision.read(target.quantity, relative_se, se)
    plan_of_size = _kind_of_test(life, fraction_failed, time_limit, max_duration, plan)

    # Every size is simulated from one seed, so that sizes differ by less noise.
    seed = int(np.random.default_rng(0 if rng is None else rng).integers(2**63))
    search = _SizeSearch(plan_of_size, parameters, wanted, seed)
    counts_failures = any(argument is not None for argument in (fraction_failed, max_duration, plan))
    size = search.smallest_size(counts_failures)
    if search.trial(size).will_do:
        search = _SimulatedSearch(plan_of_size, parameters, wanted, seed)
        size = search.smallest_from(size)
    trial = search.trial(size)
    if trial.will_do and trial.performance is not None:
        return Evaluation(trial.performance, target.arguments, wanted.promise)
    if trial.refusal is not None:
        raise trial.refusal
    label = target.quantity.label
    if not np.isfinite(trial.shortfall) and not isinstance(search, _SimulatedSearch):
        raise DataError(
            f"No test of this kind gives {label} a standard error; the summary of {call('evaluate()')} says why."
        )
    raise DataError(
        f"No test of this kind with up to {search.most_units:,} units gives {label} a {wanted.measure} of "
        f"{wanted.error:g}. Ask for less, or let the test run longer."
    )


class _Trial(NamedTuple):
    """What came of trying one size."""

    #: The factor by which the test seems too small; NaN if that cannot be told.
    shortfall: float
    #: None if the test is too large to evaluate, or if the size was refused.
    performance: Performance | None = None
    refusal: DataError | None = None

    @property
    def will_do(self) -> bool:
        return self.shortfall <= 1


class _SizeSearch:
    """Looks for the smallest size whose plan has the large-sample standard error wanted."""

    def __init__(
        self, plan_of_size: Callable[[int], Scheme], parameters: FreeParameters, wanted: WantedPrecision, seed: int
    ) -> None:
        self.plan_of_size = plan_of_size
        self.parameters = parameters
        self.wanted = wanted
        self.seed = seed
        self.most_units = int(min(limit_of("units in a planned test"), 1e9))
        self._trials: dict[int, _Trial] = {}

    def smallest_size(self, counts_failures: bool) -> int:
        """Return the smallest size that will do, or else the largest that was tried."""
        too_small, enough = self._bracket()
        if not self.trial(enough).will_do:
            return enough
        enough = self._narrow(too_small, enough)
        return self._step_down(enough) if counts_failures else enough

    def trial(self, size: int) -> _Trial:
        """Evaluate one size, once."""
        if size not in self._trials:
            self._trials[size] = self._evaluate(size)
        return self._trials[size]

    def _evaluate(self, size: int) -> _Trial:
        try:
            scheme = self.plan_of_size(size)
        except DataError as refusal:  # as when a plan asks for more failures than so small a test has units
            return _Trial(np.nan, refusal=refusal)
        if self._is_too_large(scheme):
            return _Trial(0.0)  # turns the search back
        performance = performance_of(scheme, self.parameters.dist, self.parameters.fixed, rng=self.seed)
        return _Trial(self._shortfall(performance), performance)

    def _shortfall(self, performance: Performance) -> float:
        error = performance.precision(*self.wanted.quantity.arguments, ALPHA)[self.wanted.measure].iloc[0]
        of_precision = (error / self.wanted.error) ** 2  # variances fall like 1/n
        of_failures = len(self.parameters.names) / np.float64(performance.expected_failures)
        # A test that meets the target exactly must not miss it by rounding.
        return float(np.maximum(of_precision, of_failures) * (1 - 1e-9))

    def _is_too_large(self, scheme: object) -> bool:
        if not isinstance(scheme, Scheme):
            return False
        procedure = procedure_of(scheme)
        return not procedure.missing_settings() and procedure.units > self.most_units

    def _bracket(self) -> tuple[int, int]:
        """Raise the size until it will do, or reaches the limit; return the last two sizes."""
        previous, size = 0, 1
        while not self.trial(size).will_do and size < self.most_units:
            shortfall = self.trial(size).shortfall
            leap = min(max(shortfall, _LEAST_LEAP), _MOST_LEAP) if np.isfinite(shortfall) else _BLIND_LEAP
            previous, size = size, min(math.ceil(size * leap), self.most_units)
        return previous, size

    def _narrow(self, too_small: int, enough: int, resolution: float = 0.0) -> int:
        """Close the bracket. Try the size that the shortfall points to; after a guess that gains little, bisect."""
        by_shortfall = True
        while (width := enough - too_small) > max(resolution * enough, 1):
            if by_shortfall:
                guess = math.ceil(enough * self.trial(enough).shortfall)
                size = min(max(guess, too_small + 1), enough - 1)
            else:
                size = too_small + width // 2
            if self.trial(size).will_do:
                enough = size
            else:
                too_small = size
            halved = 2 * (enough - too_small) <= width
            by_shortfall = halved or not by_shortfall
        return enough

    def _step_down(self, enough: int) -> int:
        """Failures come in whole numbers, so a slightly smaller test can succeed although the next smaller fails."""
        size = enough - 1
        while size >= max(enough - self._units_per_failure(enough), 1):
            if self.trial(size).will_do:
                enough = size
            size -= 1
        return enough

    def _units_per_failure(self, size: int) -> int:
        performance = self.trial(size).performance
        if performance is None:
            return 0
        return min(math.ceil(performance.procedure.units / performance.expected_failures) + 1, _MOST_STEPS_DOWN)


class _SimulatedSearch(_SizeSearch):
    """Also asks, where few fail, that the default interval be as short as that standard error promises."""

    def smallest_from(self, size: int) -> int:
        """Return the smallest size from `size` on that will do, or else the largest that was tried."""
        too_small = size - 1
        boldness = 0.5  # with few failures, widths fall faster than 1 / sqrt(n)
        while not self.trial(size).will_do and size < self.most_units:
            shortfall = np.nan_to_num(self.trial(size).shortfall, nan=_BLIND_LEAP, posinf=_BLIND_LEAP)
            leap = min(max(shortfall, 1 + 2 * _SIMULATED_RESOLUTION) ** boldness, _MOST_LEAP)
            too_small, size = size, min(math.ceil(size * leap), self.most_units)
            boldness *= 2
        return self._narrow(too_small, size, _SIMULATED_RESOLUTION) if self.trial(size).will_do else size

    def _shortfall(self, performance: Performance) -> float:
        in_large_samples = super()._shortfall(performance)
        if not in_large_samples <= 1 or performance.expected_failures >= MANY_FAILURES:
            return in_large_samples
        widths = self.wanted.simulated_widths(performance, self.seed)
        is_large_sample_answer = not self._trials
        if is_large_sample_answer and np.median(widths) <= CLOSE_ENOUGH:
            return in_large_samples
        return float(np.quantile(widths, _SHARE_KEEPING_PROMISE, method="higher") ** 2)


def _kind_of_test(
    life: AssumedLife, fraction: float | None, time_limit: float | None, max_duration: float | None, plan: object
) -> Callable[[int], Scheme]:
    """Return the function that gives the plan of each size."""
    kinds_given = [fraction is not None or time_limit is not None, max_duration is not None, plan is not None]
    if sum(kinds_given) > 1:
        raise DataError("Give plan, or max_duration, or fraction_failed and time_limit; they cannot be combined.")
    if plan is not None:
        if not callable(plan):
            raise DataError("plan must be a function from a size to a scheme, as in lambda n: schemes.Complete(n=n).")
        return plan
    if max_duration is not None:
        return partial(_longest_type_ii, life, positive_number("max_duration", max_duration))
    if time_limit is not None:
        time_limit = positive_number("time_limit", time_limit)
    if fraction is not None and positive_number("fraction_failed", fraction) > 1:
        raise DataError(f"fraction_failed must be at most 1. For {fraction:g}%, write {fraction / 100:.12g}.")
    return partial(_conventional_plan, fraction, time_limit)


def _conventional_plan(fraction: float | None, time_limit: float | None, n: int) -> Scheme:
    if fraction is None:
        return Complete(n=n) if time_limit is None else TypeI(n=n, time_limit=time_limit)
    failures = math.ceil(float(fraction) * n * (1 - 1e-12))  # 0.07 * 100 is just above 7
    if time_limit is None:
        return TypeII(n=n, failures=failures)
    return HybridI(n=n, failures=failures, time_limit=time_limit)


def _longest_type_ii(life: AssumedLife, max_duration: float, n: int) -> Scheme:
    # By Markov's inequality, a failure expected within the limit comes within twice the limit at least half the time.
    _, ranks = likely_ranks(n, life.hazard_by(2 * max_duration))
    alive = n - np.arange(ranks)
    expected_times = rank_times(life, n, ranks, group_size=1) * alive
    in_time = ~has_infinite_mean(alive, life.growth) & (expected_times <= max_duration)
    if not in_time[0]:
        raise DataError(f"Even among {n:,} units the first failure is expected after {max_duration:g}; allow longer.")
    return TypeII(n=n, failures=int(in_time.sum()))
