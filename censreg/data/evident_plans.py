"""Tell how the units of a test depended on each other, also where the user gave no scheme."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from censreg.data.design import Design
from censreg.data.replay import Replay, replay_of, split_by_covariates
from censreg.schemes import Complete, ProgressiveInterval, ProgressiveTypeII, Scheme, TypeI
from censreg.schemes.record import Record

MOST_INSPECTIONS = 200


def censors_independently(scheme: Scheme | None) -> bool:
    """Whether what happens to one unit has no bearing on how long the others are watched."""
    return scheme is None or isinstance(scheme, Complete | TypeI)


def evident_replay(
    record: Record, rows: Record, scheme: Scheme | None, designs: Mapping[int, Design], *, inferred: bool
) -> Replay | None:
    """Return a replay by the plan that was given, or that the data show; the arguments are those of `replay_of`.

    Random removals are held at those observed. Returns None for exact times that are censored independently.
    """
    if scheme is None and not record.is_truncated and not ((record.failed % 1).any() or (record.removed % 1).any()):
        scheme = _failure_driven(record, designs) if record.lower is None else _inspections(record)
    if record.lower is None and censors_independently(scheme):
        return None
    return replay_of(record, rows, scheme, designs, inferred=inferred, keep_removals=True)


def _failure_driven(record: Record, designs: Mapping[int, Design]) -> Scheme | None:
    """Recognise tests whose survivors all left at the very time of a failure, as a clock would hardly arrange."""
    leaving, failing = record.removed > 0, record.failed > 0
    if not np.isin(record.time[leaving], record.time[failing]).all():
        return None
    tests = split_by_covariates(record, designs) if designs else record
    moment = np.unique(np.column_stack([tests.group, tests.time]), axis=0, return_inverse=True)[1].reshape(-1)
    return ProgressiveTypeII() if np.isin(moment[leaving], moment[failing]).all() else None


def _inspections(record: Record) -> Scheme | None:
    """Recognise failures that all lie between neighbours in one list of times."""
    assert record.lower is not None
    failing = record.failed > 0
    starts = record.lower[failing]
    times = np.union1d(starts[starts > -np.inf], record.time)
    previous = np.append(-np.inf, times)[np.searchsorted(times, record.time[failing])]
    if len(times) > MOST_INSPECTIONS or times[0] <= 0 or (starts != previous).any():
        return None
    return ProgressiveInterval(times=times.tolist())
