"""Plans that withdraw survivors at times fixed in advance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.numerics import Array
from censreg.schemes.base import Lifetimes, Scheme
from censreg.schemes.checking import require_plain_times
from censreg.schemes.record import Record


@dataclass(frozen=True, kw_only=True, repr=False)
class TimeDriven(Scheme):
    """At each of `times` some survivors leave, and at the last one all do."""

    n: int | None = None
    times: Sequence[float] | None = None
    removals: Sequence[int] | None = None
    proportions: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.removals is not None and self.proportions is not None:
            raise DataError("Give removals or proportions, not both.")
        amounts = self._amounts
        if amounts is not None and (self.times is None or len(amounts) not in (len(self.times), len(self.times) - 1)):
            raise DataError("removals or proportions need `times`, and one entry for each time (the last is optional).")
        if self.n is not None and self.removals is not None and sum(self.removals) > self.n:
            raise DataError(f"The removals add up to {sum(self.removals)}, but only {self.n} units are on test.")

    @property
    def _amounts(self) -> Sequence[float] | None:
        return self.proportions if self.removals is None else self.removals

    def _missing_settings(self) -> list[str]:
        return [name for name in ("n", "times") if getattr(self, name) is None]

    def _leaving(self, stage: int, alive: Any) -> Any:
        """How many of those `alive` are withdrawn at a stage; without amounts, none before the end."""
        assert self.times is not None
        if stage == len(self.times) - 1:
            return alive
        if self.proportions is not None:
            return np.floor(self.proportions[stage] * alive + 1e-9)
        return np.minimum(alive, 0 if self.removals is None else self.removals[stage])

    def _complete(self, record: Record) -> Record:
        if not len(record.time):
            if self._missing_settings() or record.group_labels is not None:
                raise DataError("The data have no rows. A test without failures needs a scheme with n and times.")
            assert self.times is not None
            nothing = np.zeros(1)
            record = Record(nothing + self.times[0], nothing, nothing, np.zeros(1, int), np.zeros(1, int))
            record = replace(record, removed=nothing + self._leaving(0, self.n), lists_survivors=False)
        record = record.in_order()
        if not record.lists_survivors and self._missing_settings():
            raise DataError("The data list failures only, so the scheme needs n and times to add the survivors.")
        if self.times is not None:
            record = self._follow_stages(record, np.array(self.times))
        if self.n is not None:
            total = record.total(record.failed + record.removed)[record.group]
            record.refuse(
                record.ends_test & (total != self.n),
                lambda i: f"failed and removed add up to {total[i]:g}, but the plan puts {self.n} on test.",
            )
        return replace(record, lists_survivors=True)

    def _follow_stages(self, record: Record, times: Array) -> Record:
        """Check the withdrawals at each stage, and add those that the record leaves out."""
        time = record.time
        record.refuse(time > times[-1], lambda i: f"time {time[i]:g} is past the end of the test, {times[-1]:g}.")
        record.refuse(
            (record.removed > 0) & ~np.isin(time, times),
            lambda i: f"units are removed at time {time[i]:g}, which is not one of the plan's times.",
        )
        alive = record.total(record.failed + record.removed) if self.n is None else np.full(record.tests, self.n)
        given, stages = record, np.searchsorted(times, time)
        for stage, when in enumerate(times):
            here, last = stages == stage, stage == len(times) - 1
            alive = alive - given.total(given.failed * here)
            listed, due = given.total(given.removed * here), self._leaving(stage, np.maximum(alive, 0))
            closing = (due == alive) & (given.time[given.ends_test] <= when)
            lacking = np.flatnonzero((listed == 0) & (due > 0) & (closing | (not given.lists_survivors)))
            record = record.closed(lacking, when, due[lacking])
            listed[lacking] = due[lacking]
            if self._amounts is not None and not last:
                blamed = (time >= when) | given.ends_test
                fault = f"the number removed at time {when:g} is not the one that the plan sets."
                given.refuse(blamed & (listed != due)[given.group], lambda _: fault)  # noqa: B023
            alive = alive - listed
        return record

    def _stage_times(self, record: Record) -> Array:
        raise NotImplementedError

    def _filled_from(self, record: Record) -> Scheme:
        times = self._stage_times(record) if self.times is None else np.array(self.times)
        known: dict[str, Any] = {"n": int((record.failed + record.removed).sum()), "times": times}
        if self._amounts is None:
            known["removals"] = np.bincount(np.searchsorted(times, record.time), record.removed, len(times))
        return replace(self, **known)

    def _fates(self, lives: Array) -> Counts:
        """Follow (tests, n) lives. They must be in random order, since the first survivors are the ones withdrawn."""
        assert self.times is not None
        time, on_test = lives.copy(), np.ones(lives.shape, bool)
        for stage, when in enumerate(self.times):
            on_test &= lives > when
            leaves = on_test & (np.cumsum(on_test, axis=1) <= self._leaving(stage, on_test.sum(axis=1, keepdims=True)))
            time[leaves] = when
            on_test &= ~leaves
        failed = (time == lives).astype(float)
        return Counts(time, failed, 1 - failed)

    def _follow(self, lives: Array, rng: np.random.Generator) -> Counts:
        order = rng.permutation(len(lives))
        return self._fates(lives[None, order])[0, np.argsort(order)]


@dataclass(frozen=True, kw_only=True, repr=False)
class ProgressiveTypeI(TimeDriven):
    """Failures are timed exactly; survivors are withdrawn at fixed times, and all of them at the last.

    Parameters
    ----------
    n : int, optional
        Units on test.
    times : sequence of float, optional
    removals : sequence of int or str, optional
        Survivors withdrawn at each time, or as many as are left. The entry for the last time may be left out.
    proportions : sequence of float, optional
        Instead of `removals`: the share of the survivors withdrawn, rounded down.
    """

    title = "Progressive Type-I"

    def _complete(self, record: Record) -> Record:
        require_plain_times(record)
        return super()._complete(record)

    def _stage_times(self, record: Record) -> Array:
        times = np.unique(record.time[record.removed > 0])
        if not len(times) or times[-1] < record.time[-1]:
            raise DataError("The data do not show when the test would have ended; give the scheme its times.")
        return times

    def _simulate(self, lifetimes: Lifetimes, size: int, rng: np.random.Generator) -> Counts:
        self._require_settings("simulate")
        assert self.times is not None
        self._check_size(size, self._units)
        fates = self._fates(lifetimes.time_at(rng.standard_exponential((size, self._units))))
        # Each stage's withdrawals go on one row.
        times = np.broadcast_to(self.times, (size, len(self.times)))
        removed = np.stack([(fates.removed * (fates.time == when)).sum(axis=1) for when in self.times], axis=1)
        rows = Counts(
            np.hstack([fates.time, times]), np.hstack([fates.failed, 0 * times]), np.hstack([0 * fates.time, removed])
        )
        used = rows.units > 0
        order = np.argsort(np.where(used, rows.time, np.inf), axis=1, kind="stable")[:, : used.sum(axis=1).max()]
        return rows.map(lambda array: np.take_along_axis(array, order, axis=1))


@dataclass(frozen=True, kw_only=True, repr=False)
class ProgressiveInterval(TimeDriven):
    """Units are inspected at fixed times; failures since the last inspection are counted, and survivors withdrawn.

    In the data, ``Progressive(time, removed, failed)`` has one row for each inspection. Unless `times` is given,
    inspections at which nothing happened need their rows too.

    Parameters
    ----------
    n : int, optional
        Units on test.
    times : sequence of float, optional
        The inspections.
    removals : sequence of int or str, optional
        Survivors withdrawn at each inspection, or as many as are left. The last entry may be left out.
    proportions : sequence of float, optional
        Instead of `removals`: the share of the survivors withdrawn, rounded down.
    """

    title = "Progressive interval"

    def _complete(self, record: Record) -> Record:
        require_plain_times(replace(record, lower=None))
        record = super()._complete(record)
        time = record.time
        if self.times is None:
            starts = record.first_of_tie
            first_of_test = np.append(True, record.ends_test[:-1])[starts]
            lower = np.where(first_of_test, -np.inf, time[starts - 1])
        else:
            record.refuse(~np.isin(time, self.times), lambda i: f"time {time[i]:g} is not one of the inspections.")
            lower = self._previous(time)
        if record.lower is not None:
            stated = record.lower
            record.refuse(
                (record.failed > 0) & (stated != lower),
                lambda i: f"the interval starts at {stated[i]:g}, not at the inspection before {time[i]:g}.",
            )
        return replace(record, lower=np.where(record.failed > 0, lower, time))

    def _previous(self, time: Array) -> Array:
        assert self.times is not None
        return np.array([-np.inf, *self.times])[np.searchsorted(self.times, time)]

    def _stage_times(self, record: Record) -> Array:
        return np.unique(record.time)

    def _rows_shown(self, batch: Counts) -> Array:
        # Quiet inspections stay, since they bound the next interval.
        return np.cumsum(batch.units[:, ::-1], axis=1)[:, ::-1] > 0

    def _simulate(self, lifetimes: Lifetimes, size: int, rng: np.random.Generator) -> Counts:
        self._require_settings("simulate")
        times = np.array(self.times)
        self._check_size(size, len(times))
        hazards = np.broadcast_to(lifetimes.hazard_at(times), (size, len(times)))
        chance = np.where(np.isinf(hazards), 1.0, -np.expm1(-np.diff(hazards, axis=1, prepend=0.0)))
        failed, removed, alive = np.zeros(hazards.shape), np.zeros(hazards.shape), np.full(size, self._units)
        for stage in range(len(times)):
            failed[:, stage] = rng.binomial(alive, chance[:, stage])
            removed[:, stage] = self._leaving(stage, alive - failed[:, stage])
            alive = (alive - failed[:, stage] - removed[:, stage]).astype(np.int64)
        time = np.tile(times, (size, 1))
        return Counts(time, failed, removed, np.where(failed > 0, self._previous(time), time))

    def _follow(self, lives: Array, rng: np.random.Generator) -> Counts:
        fates = super()._follow(lives, rng)
        time = np.array(self.times)[np.searchsorted(np.array(self.times), fates.time)]
        return Counts(time, fates.failed, fates.removed, np.where(fates.failed > 0, self._previous(time), time))

    def _censor(self, lives: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        fates, times = self._follow(lives, rng), np.array(self.times)
        stage = np.searchsorted(times, fates.time)
        return times[: stage.max() + 1], np.bincount(stage, fates.failed), np.bincount(stage, fates.removed)
