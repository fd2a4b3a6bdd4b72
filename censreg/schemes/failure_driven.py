"""The engine behind every plan that withdraws units at failures: one simulator, for any pair of rules."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.limits import check_limit
from censreg.numerics import Array
from censreg.schemes.base import Lifetimes, Scheme
from censreg.schemes.checking import complete_record
from censreg.schemes.record import Record
from censreg.schemes.rules import Planned, Stop, Withdrawal


@dataclass(frozen=True, kw_only=True, repr=False)
class FailureDriven(Scheme):
    """A plan made of a stopping rule and a withdrawal rule. Whoever is left at the stop is withdrawn then."""

    def __post_init__(self) -> None:
        super().__post_init__()
        stop = self._stop
        for small, large, fault in (
            (stop.failures, self._n, "failures cannot exceed n"),
            (stop.min_failures, stop.failures, "min_failures cannot exceed the failures planned"),
            (stop.min_time, stop.max_time, "min_time cannot exceed time_limit"),
        ):
            if small is not None and large is not None and small > large:
                raise DataError(f"{fault}: {small:g} is above {large:g}.")

    @property
    def _stop(self) -> Stop:
        return Stop(self._failures)

    @property
    def _withdrawal(self) -> Withdrawal:
        return Planned(self.removals) if hasattr(self, "removals") else Withdrawal()

    @property
    def _n(self) -> int | None:
        removals = getattr(self, "removals", None)
        return super()._n if removals is None else len(removals) + sum(removals)

    @property
    def _failures(self) -> int | None:
        """Failures planned: as given, one for each stage of removals, or every item."""
        if hasattr(self, "removals"):
            return None if self.removals is None else len(self.removals)
        return getattr(self, "failures", self._n)

    @property
    def _stops_at_fixed_count(self) -> bool:
        return not self._stop.timed

    @property
    def _ignores_clock(self) -> bool:
        return not self._stop.timed and self._withdrawal.until == np.inf

    def _complete(self, record: Record) -> Record:
        expects_all = not hasattr(self, "removals") and not hasattr(self, "failures")
        return complete_record(record, self._n, self._stop, self._withdrawal, expects_all)

    def _filled_from(self, record: Record) -> Scheme:
        failed, last_time = record.failed.astype(int), float(record.time[-1])
        known: dict[str, Any] = {"n": int((record.failed + record.removed).sum())}
        ended_by_clock = not failed[record.time == last_time].any()
        if ended_by_clock and "min_time" not in self._missing_settings():
            known["time_limit"] = last_time
        if self._ignores_clock or (
            not ended_by_clock and self._stop.min_time == -np.inf and not self._stop.min_failures
        ):
            known["failures"] = int(failed.sum())
            if self._withdrawal.until == np.inf and "removals" in self._missing_settings():
                check_limit("stages in a removal vector", known["failures"], "Use another method of inference.")
                known["removals"] = np.bincount(np.cumsum(failed) - 1, record.removed).astype(int).tolist()
        return replace(self, **{name: known[name] for name in self._missing_settings() if name in known})

    def _withdrawals(self, size: int, columns: int, rng: np.random.Generator) -> Array:
        """Counts to withdraw at each of the first `columns` failures, were the test to go on."""
        n, failures = self._n, self._failures
        assert n is not None and failures is not None
        drawn = self._withdrawal.draw(min(failures - 1, columns), n - failures, size, rng)[:, :columns]
        return np.pad(drawn, ((0, 0), (0, columns - drawn.shape[1])))

    def _failure_hazards(
        self, lifetimes: Lifetimes, size: int, columns: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Cumulative hazards at the first `columns` failures of tests that never stop, and the counts withdrawn.

        On that scale the wait for the next failure is exponential, with the number on test as its rate.
        """
        assert self._n is not None
        self._check_size(size, columns)
        n = self._n
        spacings = rng.standard_exponential((size, columns)) / self._group_size
        withdrawn = self._withdrawals(size, columns, rng)

        def hazards() -> Array:
            on_test = n - np.arange(columns) - (np.cumsum(withdrawn, axis=1) - withdrawn)
            return np.cumsum(np.where(on_test > 0, spacings / on_test, np.inf), axis=1)

        if self._withdrawal.until != np.inf:
            # Failures up to the first late one are the same whether or not later withdrawals take place.
            withdrawn = withdrawn * (hazards() < lifetimes.hazard_at(self._withdrawal.until))
        return hazards(), withdrawn

    def _most_failures(self, lifetimes: Lifetimes) -> int:
        """Bound the failures seen, so that a billion units with few failures need few columns."""
        n, stop = self._n, self._stop
        assert n is not None and stop.failures is not None and stop.min_failures is not None

        def by(time: Any) -> int:
            if not np.isfinite(time):
                return n if time > 0 else 0
            expected = n * float(np.nan_to_num(-np.expm1(-np.max(lifetimes.hazard_at(time))), nan=1.0))
            return min(n, int(expected + 10 * np.sqrt(expected) + 40))  # exceeded with probability below 1e-20

        return int(stop.outcome(by(stop.min_time), by(stop.max_time))[0])

    def _simulate(self, lifetimes: Lifetimes, size: int, rng: np.random.Generator) -> Counts:
        self._require_settings("simulate")
        stop, columns = self._stop, self._most_failures(lifetimes)
        hazards, withdrawn = self._failure_hazards(lifetimes, size, columns, rng)
        by_min_time, by_max_time = (
            (hazards < (lifetimes.hazard_at(time) if np.isfinite(time) else time)).sum(axis=1, keepdims=True)
            for time in np.array([stop.min_time, stop.max_time])
        )
        seen, clock = stop.outcome(by_min_time, by_max_time)
        place = np.arange(seen.max() + stop.timed)
        source = np.minimum(place, np.maximum(seen - 1, 0))
        time = lifetimes.time_at(np.take_along_axis(hazards, source, axis=1))
        failed = (place < seen).astype(float)
        removed = np.take_along_axis(np.broadcast_to(withdrawn, hazards.shape), source, axis=1) * failed
        left = self._n - seen - removed.sum(axis=1, keepdims=True)
        by_clock = ~np.isnan(clock) & (left > 0)
        removed += left * (place == np.where(by_clock, seen, seen - 1))
        return Counts(np.where(by_clock & (place >= seen), clock, time), failed, removed)

    def _follow(self, lives: Array, rng: np.random.Generator) -> Counts:
        n, stop, until = len(lives), self._stop, self._withdrawal.until
        assert stop.failures is not None and stop.min_failures is not None
        assert stop.min_time is not None and stop.max_time is not None
        check_limit("units followed one by one", n, "Use sample(), which needs no list of lifetimes.")
        withdrawn = self._withdrawals(1, n, rng)[0].astype(int)
        time, failed, gone = lives.copy(), np.zeros(n), np.zeros(n, bool)
        queue = (unit for unit in rng.permutation(n).tolist() if not gone[unit])
        seen, end = 0, stop.max_time
        for unit in np.argsort(lives, kind="stable").tolist():
            if gone[unit]:
                continue
            if seen >= stop.min_failures and lives[unit] > end:
                break
            gone[unit], failed[unit], seen = True, 1.0, seen + 1
            for _ in range(withdrawn[seen - 1] if lives[unit] < until else 0):
                leaver = next(queue)
                gone[leaver], time[leaver] = True, lives[unit]
            if seen == stop.failures:
                end = min(max(lives[unit], stop.min_time), end)
            if seen >= stop.min_failures and (lives[unit] > end or (seen >= stop.failures and lives[unit] >= end)):
                end = lives[unit]
                break
        time[~gone] = end
        return Counts(time, failed, 1 - failed)
