"""Removal vectors of one size of test: listing them, and scoring many at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from censreg.arguments import finite_number, one_of
from censreg.errors import DataError
from censreg.numerics import Array, chunks
from censreg.planning.clock import Clock
from censreg.planning.parameters import Covariance, Estimand, Parameters
from censreg.planning.ranks import outlasts, rank_integrals, walk

Scores = dict[str, Array]


@dataclass(frozen=True)
class Size:
    """`n` items, each a group of `group_size` units, run until `failures`."""

    n: int
    failures: int
    group_size: int

    @property
    def plans(self) -> int:
        """How many removal vectors there are."""
        return comb(self.n - 1, self.failures - 1)

    @property
    def work(self) -> int:
        """Roughly the operations needed to score one."""
        return self.n * (self.failures + 10)

    def type_ii(self) -> Array:
        """The plan that withdraws nobody before the end; no other is shorter."""
        return np.array([[0] * (self.failures - 1) + [self.n - self.failures]], dtype=np.int32)

    def every_plan(self) -> Array:
        """List the removal vectors, as the gaps that the failures leave among the items."""
        places = chain.from_iterable(combinations(range(1, self.n), self.failures - 1))
        inner = np.fromiter(places, np.int32).reshape(self.plans, self.failures - 1)
        return np.diff(inner, axis=1, prepend=np.int32(0), append=np.int32(self.n)) - 1


def read_costs(costs: Any) -> dict[str, float] | None:
    """Check the `costs` argument."""
    if costs is None:
        return None
    if not isinstance(costs, Mapping) or not costs:
        raise DataError(f"costs must be a dict such as {{'unit': 50, 'time': 2}}; got {costs!r}.")
    prices = dict.fromkeys(("setup", "unit", "failure", "time"), 0.0)
    for name, price in costs.items():
        prices[one_of("A key of costs", name, prices)] = finite_number(f"The cost of {name!r}", price)
        if price < 0:
            raise DataError(f"The cost of {name!r} cannot be negative; got {price!r}.")
    return prices


class Scorer:
    """Duration, cost and precision of removal vectors under one assumed distribution."""

    def __init__(self, dist: Any, fixed: Any, which: str, at: Any, costs: Any) -> None:
        self.clock, self.parameters, self.costs = Clock(dist), Parameters(dist, fixed), read_costs(costs)
        self.estimand = Estimand.to_aim_at(self.parameters, which, at)
        self._tables: dict[tuple[int, int], tuple[Array, Array]] = {}

    def _table(self, n: int, group_size: int) -> tuple[Array, Array]:
        if (n, group_size) not in self._tables:
            information = self.parameters.rank_information(n, n, group_size)
            self._tables[n, group_size] = rank_times(self.clock, n, n, group_size), information
            if not all(np.isfinite(table).all() for table in self._tables[n, group_size]):
                raise DataError(f"The lives of {self.clock} span more than floating point can hold; check it.")
        return self._tables[n, group_size]

    def __call__(self, size: Size, removals: Array) -> Scores:
        """Score (plans, failures) removals."""
        n, units, estimand = size.n, size.n * size.group_size, self.estimand
        times, informations = self._table(n, size.group_size)
        duration, information = np.empty(len(removals)), np.empty((len(removals), *informations.shape[1:]))
        for part in chunks(len(removals), min(max(20_000 // size.failures, 16), 4_000_000 // n)):
            rates = np.ascontiguousarray(np.cumsum(removals[part, ::-1] + 1.0, axis=1)[:, ::-1].T)
            start = np.zeros(rates.shape)
            start[0] = 1.0
            _, at_risk, ending = walk(rates, start, n)[0]
            duration[part] = times[: len(ending)] @ ending
            information[part] = np.tensordot(at_risk.T, informations[: len(at_risk)], 1)
        duration[outlasts((removals[:, -1] + 1) * size.group_size, self.clock.growth)] = np.inf
        covariance, scores = Covariance(self.parameters.with_threshold(information, units)), {"duration": duration}
        if (prices := self.costs) is not None:
            running = prices["time"] * duration if prices["time"] else np.zeros(len(duration))
            scores["cost"] = prices["setup"] + prices["unit"] * units + prices["failure"] * size.failures + running
        se = np.sqrt(covariance.variance(estimand.gradient)) * estimand.slope
        precision = {"D": covariance.determinant(), "A": covariance.trace(), "variance": se**2}
        return scores | precision | {"relative_se": se / abs(estimand.value)}


def rank_times(clock: Clock, n: int, ranks: int, group_size: int) -> Array:
    """Expected time of each of the first `ranks` failures of `n` items, divided by the number alive before it."""
    growth = np.array([clock.growth / group_size])
    return rank_integrals(n, ranks, np.inf, lambda hazard: clock.times(hazard[:, None] / group_size), growth)[:, 0]


def plan_frame(size: Size, removals: Array, scores: Scores) -> pd.DataFrame:
    """One row for each plan, with its removals as a tuple."""
    shape = {"n": size.n, "failures": size.failures, "group_size": size.group_size}
    return pd.DataFrame(shape | {"removals": list(map(tuple, removals.tolist()))} | scores)


def places(values: Array) -> Array:
    """Rank values from 0, giving one place to those that differ only by rounding."""
    order = np.argsort(values, kind="stable")
    ordered, result = values[order], np.empty(len(values), int)
    result[order] = np.cumsum(np.append(False, np.diff(ordered) > 1e-11 * np.abs(ordered[:-1])))[: len(values)]
    return result


def efficient(first: Array, second: Array) -> Array:
    """Index, by rising `first`, the plans that no other plan beats on one measure and matches on the other."""
    level = places(second)
    order = np.lexsort((level, places(first)))
    return order[np.diff(np.minimum.accumulate(level[order]), prepend=len(level)) < 0]
