"""Plans that withdraw survivors at failures. `removals` is a sequence, or text such as ``"0*4, 3, 0*2"``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from censreg.numerics import Array
from censreg.schemes.failure_driven import FailureDriven
from censreg.schemes.record import Record
from censreg.schemes.rules import Binomial, Planned, Stop, Uniform, Withdrawal


@dataclass(frozen=True, kw_only=True, repr=False)
class ProgressiveTypeII(FailureDriven):
    """At the i-th failure, ``removals[i]`` survivors chosen at random are withdrawn.

    Parameters
    ----------
    removals : sequence of int or str, optional
        One count for each failure; text such as ``"0*4, 3, 0*2"`` is read as papers print it.
    """

    title = "Progressive Type-II"
    removals: Sequence[int] | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class FirstFailure(FailureDriven):
    """Progressive first-failure: units run in groups, and a group leaves the test at its first failure.

    Parameters
    ----------
    group_size : int
        Units in each group.
    removals : sequence of int or str, optional
        Further *groups* withdrawn at each failure. In the data, too, `removed` counts groups.
    """

    title = "Progressive first-failure"
    group_size: int
    removals: Sequence[int] | None = None

    @property
    def _group_size(self) -> int:
        return self.group_size

    def _complete(self, record: Record) -> Record:
        if self.removals is None:
            record = replace(record, lists_survivors=True)  # bare times: no further groups were withdrawn
        return super()._complete(record)


@dataclass(frozen=True, kw_only=True, repr=False)
class BinomialRemovals(FailureDriven):
    """At each failure, every unit that the test can spare leaves with probability `p`.

    A fit estimates `p` whether or not it is given here; hold it with ``fixed={"p": ...}``.

    Parameters
    ----------
    n : int, optional
        Units on test.
    failures : int, optional
        The test stops at this failure.
    p : float, optional
        Needed to simulate.
    """

    title = "Binomial removals"
    n: int | None = None
    failures: int | None = None
    p: float | None = None

    @property
    def _withdrawal(self) -> Withdrawal:
        return Binomial(self.p)

    def _removal_trials(self, record: Record) -> tuple[Array, Array]:
        seen = record.running_total(record.failed)
        failures = np.minimum(record.total(record.failed), self.failures or np.inf)
        left = (record.total(record.failed + record.removed) - failures)[record.group]
        left, failures = left - record.running_total(record.removed), failures[record.group]
        stages = np.minimum(seen, failures) - (seen - record.failed)
        # A row with several failures withdraws at the last of them; the final failure is no trial.
        is_trial = seen < failures
        passed = np.maximum(stages - 1, 0) * (left + record.removed) + is_trial * (record.failed > 0) * left
        late = is_trial * (record.failed == 0) * record.removed
        return record.total(is_trial * record.removed), record.total(passed - late)


@dataclass(frozen=True, kw_only=True, repr=False)
class UniformRemovals(FailureDriven):
    """At each failure the number withdrawn is uniform between none and all that the test can spare.

    Parameters
    ----------
    n : int, optional
        Units on test.
    failures : int, optional
        The test stops at this failure.
    """

    title = "Uniform removals"
    n: int | None = None
    failures: int | None = None

    @property
    def _withdrawal(self) -> Withdrawal:
        return Uniform()


@dataclass(frozen=True, kw_only=True, repr=False)
class ProgressiveHybridI(FailureDriven):
    """Progressive Type-II, cut off at `time_limit` if the last failure has not come by then.

    Parameters
    ----------
    removals : sequence of int or str, optional
        The whole plan, with the stages that the test did not reach.
    time_limit : float, optional
    """

    title = "Progressive Type-I hybrid"
    removals: Sequence[int] | None = None
    time_limit: float | None = None

    @property
    def _stop(self) -> Stop:
        return Stop(self._failures, max_time=self.time_limit)


@dataclass(frozen=True, kw_only=True, repr=False)
class ProgressiveHybridII(FailureDriven):
    """Progressive Type-II that, if its last failure comes early, keeps the remaining units on until `time_limit`.

    Parameters
    ----------
    removals : sequence of int or str, optional
    time_limit : float, optional
    """

    title = "Progressive Type-II hybrid"
    removals: Sequence[int] | None = None
    time_limit: float | None = None

    @property
    def _stop(self) -> Stop:
        return Stop(self._failures, min_time=self.time_limit)


@dataclass(frozen=True, kw_only=True, repr=False)
class GeneralizedProgressiveHybrid(FailureDriven):
    """As `ProgressiveHybridI`, but the test runs past `time_limit` until it has `min_failures`.

    Parameters
    ----------
    removals : sequence of int or str, optional
    min_failures : int, optional
    time_limit : float, optional
    """

    title = "Generalized progressive hybrid"
    removals: Sequence[int] | None = None
    min_failures: int | None = None
    time_limit: float | None = None

    @property
    def _stop(self) -> Stop:
        return Stop(self._failures, self.min_failures, max_time=self.time_limit)


@dataclass(frozen=True, kw_only=True, repr=False)
class AdaptiveProgressiveII(FailureDriven):
    """Progressive Type-II that stops withdrawing at `time_limit`, so as to reach its last failure sooner.

    Parameters
    ----------
    removals : sequence of int or str, optional
        The plan as made before the test.
    time_limit : float, optional
    """

    title = "Adaptive progressive Type-II"
    removals: Sequence[int] | None = None
    time_limit: float | None = None

    @property
    def _withdrawal(self) -> Withdrawal:
        return Planned(None if self.removals is None else tuple(self.removals), until=self.time_limit)

    def _complete(self, record: Record) -> Record:
        record = super()._complete(record)
        if self.time_limit is not None:
            final = record.time == record.time[record.ends_test][record.group]
            record.refuse(
                (record.removed > 0) & (record.time >= self.time_limit) & ~final,
                lambda i: f"units are removed at time {record.time[i]:g}, after the plan stops withdrawing.",
            )
        return record
