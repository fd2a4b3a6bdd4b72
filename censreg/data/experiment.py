"""Batches of life tests on plain arrays: one that was observed, its groups side by side, or many simulated ones."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censreg.counts import Counts
from censreg.data.design import Design
from censreg.data.evident_plans import censors_independently, evident_replay
from censreg.data.inputs import Inputs
from censreg.data.replay import PlanReplay, Replay, replay_of
from censreg.numerics import Array
from censreg.schemes import BinomialRemovals, ProgressiveTypeII, Scheme
from censreg.schemes.procedure import procedure_of
from censreg.schemes.record import Record


class RemovalTrials(NamedTuple):
    """For each sample, the chances of a binomial removal that were taken, and those that were passed over."""

    taken: Array
    passed: Array


class Experiment:
    """A batch of samples, with the plan and the covariates behind them.

    Attributes
    ----------
    counts : Counts
        The samples as the likelihood reads them, in units.
    scheme : Scheme or None
        None for censoring without a plan.
    designs : mapping
        The covariates of each parameter that has some, by its position in the family, on the rows of the user's data.
    """

    counts: Counts
    scheme: Scheme | None
    designs: Mapping[int, Design]

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def removal_trials(self) -> RemovalTrials | None:
        """The trials that estimate the probability of removal, if the plan has one."""
        raise NotImplementedError

    def take(self, samples: Array) -> Experiment:
        """Keep some of the samples."""
        raise NotImplementedError

    def replays(self, *, keep_removals: bool = False) -> list[tuple[Array, Replay]]:
        """Return the ways to repeat the samples, each with the numbers of the samples that it serves.

        With `keep_removals`, random removals are held at those observed.
        """
        raise NotImplementedError

    def evident_replays(self) -> Sequence[tuple[Array, Replay | None]]:
        """Like `replays`, but by the plan that the data show if none was given; see `evident_replay`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class ObservedExperiment(Experiment):
    """The user's data as a batch of one sample, which may hold several independent tests.

    Attributes
    ----------
    inferred : bool
        Whether the scheme is one that the response implies, none having been given.
    record : Record
        Every row, completed by the scheme, with `removed` in the scheme's items. In order only if a scheme was given.
    rows : Record
        The rows that carry information, with `removed` in units; `counts` holds the same rows.
    """

    inputs: Inputs
    scheme: Scheme | None
    inferred: bool
    record: Record
    rows: Record

    @property
    def designs(self) -> Mapping[int, Design]:  # type: ignore[override]
        return self.inputs.designs

    @cached_property
    def counts(self) -> Counts:  # type: ignore[override]
        return self.rows.counts[None]

    @property
    def withdrawn(self) -> Array:
        """Units withdrawn alive on each row of `record`."""
        record = self.record
        if self.scheme is None:
            return record.removed
        return procedure_of(self.scheme).in_units(record.failed, record.removed)

    @property
    def units(self) -> float:
        """Units on test."""
        return float(self.record.failed.sum() + self.withdrawn.sum())

    @cached_property
    def trials_by_test(self) -> RemovalTrials | None:
        """The trials of binomial removals in each test."""
        trials = None if self.scheme is None else procedure_of(self.scheme).removal_trials(self.record)
        return None if trials is None else RemovalTrials(*trials)

    @property
    def removal_trials(self) -> RemovalTrials | None:
        trials = self.trials_by_test
        if trials is None:
            return None
        return RemovalTrials(trials.taken.sum(keepdims=True), trials.passed.sum(keepdims=True))

    def take(self, samples: Array) -> ObservedExperiment:
        return self

    def replay(self, *, keep_removals: bool = False) -> Replay:
        """Return the way to repeat the whole experiment."""
        return replay_of(
            self.record, self.rows, self.scheme, self.designs, inferred=self.inferred, keep_removals=keep_removals
        )

    def replays(self, *, keep_removals: bool = False) -> list[tuple[Array, Replay]]:
        return [(np.zeros(1, int), self.replay(keep_removals=keep_removals))]

    def evident_replays(self) -> Sequence[tuple[Array, Replay | None]]:
        replay = evident_replay(self.record, self.rows, self.scheme, self.designs, inferred=self.inferred)
        return [(np.zeros(1, int), replay)]

    def by_group(self) -> Iterator[GroupBatch]:
        """Split into batches in which each group is a sample of its own."""
        for groups, rows, counts in self.counts.by_group(self.rows.group, self.rows.tests):
            yield GroupBatch(self, groups, rows, counts)


@dataclass(frozen=True, eq=False)
class GroupBatch(Experiment):
    """Some groups of an observed experiment, each as a sample.

    Attributes
    ----------
    groups : array, (samples,)
        The number of each sample's group.
    rows : array, (samples, rows)
        The place in the whole experiment's counts that each entry came from.
    """

    whole: ObservedExperiment
    groups: Array
    rows: Array
    counts: Counts

    @property
    def scheme(self) -> Scheme | None:  # type: ignore[override]
        return self.whole.scheme

    @property
    def designs(self) -> Mapping[int, Design]:  # type: ignore[override]
        return self.whole.designs

    @property
    def removal_trials(self) -> RemovalTrials | None:
        trials = self.whole.trials_by_test
        return None if trials is None else RemovalTrials(trials.taken[self.groups], trials.passed[self.groups])

    def take(self, samples: Array) -> GroupBatch:
        return GroupBatch(self.whole, self.groups[samples], self.rows[samples], self.counts[samples])

    def replays(self, *, keep_removals: bool = False) -> list[tuple[Array, Replay]]:
        whole = self.whole
        records = _each_alone(whole.record, self.groups)
        informative = _each_alone(whole.rows, self.groups)
        replays = [
            replay_of(record, rows, whole.scheme, whole.designs, inferred=whole.inferred, keep_removals=keep_removals)
            for record, rows in zip(records, informative, strict=True)
        ]
        if whole.designs:
            return [(np.array([sample]), replay) for sample, replay in enumerate(replays)]
        return _shared(replays)

    def evident_replays(self) -> Sequence[tuple[Array, Replay | None]]:
        whole = self.whole
        alone = zip(_each_alone(whole.record, self.groups), _each_alone(whole.rows, self.groups), strict=True)
        return [
            (np.array([sample]), evident_replay(record, rows, whole.scheme, whole.designs, inferred=whole.inferred))
            for sample, (record, rows) in enumerate(alone)
        ]


@dataclass(frozen=True, eq=False)
class SimulatedExperiment(Experiment):
    """Independent runs of one plan that has all its settings. `items` counts in the scheme's items."""

    scheme: Scheme
    items: Counts

    @property
    def designs(self) -> Mapping[int, Design]:  # type: ignore[override]
        return {}

    @cached_property
    def counts(self) -> Counts:  # type: ignore[override]
        items = self.items
        return replace(items, removed=procedure_of(self.scheme).in_units(items.failed, items.removed))

    @cached_property
    def removal_trials(self) -> RemovalTrials | None:
        return removal_trials_of(self.scheme, self.items, test=np.zeros(self.items.time.shape[1], int))

    def take(self, samples: Array) -> SimulatedExperiment:
        return SimulatedExperiment(self.scheme, self.items[samples])

    def replays(self, *, keep_removals: bool = False) -> list[tuple[Array, Replay]]:
        def of_plan(plan: Scheme) -> Replay:
            return PlanReplay({plan: [0]}, sources={0: 0}, width=self.items.time.shape[1])

        if keep_removals and procedure_of(self.scheme).withdraws_at_random:
            observed = self.items.removed.astype(int).tolist()
            return _shared([of_plan(ProgressiveTypeII(removals=removals)) for removals in observed])
        return [(np.arange(len(self)), of_plan(self.scheme))]

    def evident_replays(self) -> Sequence[tuple[Array, Replay | None]]:
        if censors_independently(self.scheme):
            return [(np.arange(len(self)), None)]
        return self.replays(keep_removals=True)


def removal_trials_of(scheme: Scheme | None, counts: Counts, test: Array) -> RemovalTrials | None:
    """Return the trials of each simulated sample, whose column j belongs to its test `test[j]`."""
    if not isinstance(scheme, BinomialRemovals):
        return None
    samples, tests = len(counts), test.max() + 1
    flat = counts.map(np.ravel)
    group = (np.arange(samples)[:, None] * tests + test).ravel()
    record = Record(flat.time, flat.failed, flat.removed, group, source=group, group_labels=range(samples * tests))
    trials = procedure_of(scheme).removal_trials(record.in_order())
    assert trials is not None
    taken, passed = (count.reshape(samples, tests).sum(axis=1) for count in trials)
    return RemovalTrials(taken, passed)


def _each_alone(record: Record, groups: Array) -> Iterator[Record]:
    """Yield the rows of each of `groups` as a record of one test."""
    order = np.argsort(record.group, kind="stable")
    bounds = np.searchsorted(record.group[order], np.arange(record.tests + 1))
    for group in groups:
        test = record.take(order[bounds[group] : bounds[group + 1]])
        yield replace(test, group=np.zeros_like(test.group), group_labels=None)


def _shared(replays: list[Replay]) -> list[tuple[Array, Replay]]:
    """Given each sample's replay, let the samples that follow one plan share the first of theirs."""
    samples_by_outline: dict[Hashable, list[int]] = {}
    for sample, replay in enumerate(replays):
        samples_by_outline.setdefault(replay.outline, []).append(sample)
    return [(np.array(samples), replays[samples[0]]) for samples in samples_by_outline.values()]
