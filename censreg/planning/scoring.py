"""The duration, cost and precision of many removal vectors at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from censreg.arguments import finite_number, one_of
from censreg.errors import DataError
from censreg.numerics import Array, chunks
from censreg.planning.assumption import AssumedLife
from censreg.planning.delta_method import Covariance, quantity_of_interest
from censreg.planning.information import Fixed, FreeParameters
from censreg.planning.ranks import follow_ranks, has_infinite_mean, rank_integrals
from censreg.planning.regularity import unknown_precision
from censreg.planning.sizes import Size
from censreg.schemes import FirstFailure, ProgressiveTypeII, Scheme

#: (plans,) arrays by name: "duration", "cost" if there are prices, "D", "A", "variance" and "relative_se".
Scores = dict[str, Array]


class Prices(NamedTuple):
    """What a test costs to set up, and for each unit, each failure and each unit of time."""

    setup: float = 0.0
    unit: float = 0.0
    failure: float = 0.0
    time: float = 0.0

    def expected_cost(self, size: Size, duration: Array, failures: Array) -> Array:
        """Return the cost of plans of one size, given their expected durations and failures."""
        of_units = self.setup + self.unit * (size.n * size.group_size) + self.failure * failures
        if not self.time:  # free time costs nothing even if the duration is infinite
            return of_units
        return of_units + self.time * duration


class Expectations(NamedTuple):
    """The (plans,) expected durations and failures, and the (plans, free, free) expected information."""

    duration: Array
    failures: Array
    information: Array


def read_prices(costs: object) -> Prices | None:
    """Check the `costs` argument."""
    if costs is None:
        return None
    if not isinstance(costs, Mapping) or not costs:
        raise DataError(f"costs must be a dict such as {{'unit': 50, 'time': 2}}; got {costs!r}.")
    prices = {}
    for name, price in costs.items():
        prices[name] = finite_number(f"The cost of {name!r}", price)
        one_of("A key of costs", name, Prices._fields)
        if price < 0:
            raise DataError(f"The cost of {name!r} cannot be negative; got {price!r}.")
    return Prices(**prices)


class Scorer:
    """Scores progressive Type-II and first-failure plans under one assumed distribution.

    The integrals over each rank (see `ranks`) are the same for all plans of a size, so they are worked out once.
    """

    #: Whether withdrawing nobody before the end is sure to be the shortest and cheapest plan of its size.
    type_ii_is_cheapest = True

    def __init__(self, dist: object, fixed: Fixed, which: str, at: float | None, costs: object) -> None:
        self.life = AssumedLife(dist)
        self.parameters = FreeParameters(dist, fixed)
        if reason := unknown_precision(self.parameters):
            raise DataError(reason)
        self.prices = read_prices(costs)
        self.target = quantity_of_interest(self.parameters, which, at)
        self._integrals: dict[tuple[int, int], tuple[Array, Array]] = {}

    def scheme(self, removals: Sequence[int], group_size: int) -> Scheme:
        """Return the plan that has these removals."""
        if group_size > 1:
            return FirstFailure(group_size=group_size, removals=removals)
        return ProgressiveTypeII(removals=removals)

    def work(self, size: Size) -> int:
        """Return roughly the operations needed to score one plan."""
        return size.n * (size.failures + 10)

    def score(self, size: Size, removals: Array) -> Scores:
        """Score (plans, failures) removals."""
        duration, failures, information = self._expectations(size, removals)
        covariance = Covariance(self.parameters.with_threshold(information, size.n * size.group_size))
        se = np.sqrt(covariance.variance(self.target.gradient)) * self.target.slope
        scores = {"duration": duration}
        if self.prices is not None:
            scores["cost"] = self.prices.expected_cost(size, duration, failures)
        scores["D"] = covariance.determinant()
        scores["A"] = covariance.trace()
        scores["variance"] = se**2
        scores["relative_se"] = se / abs(self.target.value)
        return scores

    def _expectations(self, size: Size, removals: Array) -> Expectations:
        times, informations = self._rank_integrals(size.n, size.group_size)
        duration = np.empty(len(removals))
        information = np.empty((len(removals), *informations.shape[1:]))
        # Few enough plans at a time for the chain's states to stay in the cache, and its weights in memory.
        at_a_time = min(max(20_000 // size.failures, 16), 4_000_000 // size.n)
        for part in chunks(len(removals), at_a_time):
            leaving = removals[part].T + 1.0
            on_test = np.ascontiguousarray(np.cumsum(leaving[::-1], axis=0)[::-1])
            start = np.zeros(on_test.shape)
            start[0] = 1.0
            weights, _ = follow_ranks(on_test, start, size.n)
            ranks = len(weights.at_risk)
            duration[part] = times[:ranks] @ weights.ending
            information[part] = np.tensordot(weights.at_risk.T, informations[:ranks], 1)
        units_at_the_end = (removals[:, -1] + 1) * size.group_size
        duration[has_infinite_mean(units_at_the_end, self.life.growth)] = np.inf
        return Expectations(duration, np.full(len(removals), float(size.failures)), information)

    def _rank_integrals(self, n: int, group_size: int) -> tuple[Array, Array]:
        if (n, group_size) not in self._integrals:
            times = rank_times(self.life, n, n, group_size)
            informations = self.parameters.rank_information(n, n, group_size)
            if not (np.isfinite(times).all() and np.isfinite(informations).all()):
                raise DataError(f"The lives of {self.life} span more than floating point can hold; check it.")
            self._integrals[n, group_size] = times, informations
        return self._integrals[n, group_size]


def rank_times(life: AssumedLife, n: int, ranks: int, group_size: int) -> Array:
    """Return the mean time of each of the first `ranks` failures of `n` items, over the number alive before it."""

    def times(item_hazard: Array) -> Array:
        return life.extended_time_at(item_hazard[:, None] / group_size)

    growth = np.array([life.growth / group_size])
    return rank_integrals(n, ranks, np.inf, times, growth)[:, 0]
