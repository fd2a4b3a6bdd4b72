"""Tell how the units of a test depended on each other, also where the user gave no scheme."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from censreg.data.design import Design
from censreg.data.replay import Replay, replay_of
from censreg.errors import DataError
from censreg.numerics import Array, row_codes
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

    Random removals are held at those observed. Returns None if the units are best taken as independent.
    """
    if not censors_independently(scheme):
        with suppress(DataError):  # a plan that lacks a setting is judged by its counts, like no plan
            return replay_of(record, rows, scheme, designs, inferred=inferred, keep_removals=True)
    elif scheme is not None:
        return None
    if rows.is_truncated or (rows.failed % 1).any() or (rows.removed % 1).any():
        return None
    if rows.lower is not None:
        shown = _inspections(rows)
    else:  # one group of several may show a plan, where the whole does not
        shown = ProgressiveTypeII() if withdrew_at_failures(rows, designs) else None
    if shown is not None:
        with suppress(DataError):  # the test is too large to replay
            return replay_of(rows, rows, shown, designs, inferred=True, keep_removals=True)
    return None


def withdrew_at_failures(record: Record, designs: Mapping[int, Design]) -> bool:
    """Recognise tests whose survivors all left at the very time of a failure, as a clock would hardly arrange."""
    failing = record.failed > 0
    on_own_row = np.flatnonzero((record.removed > 0) & ~failing)
    if not len(on_own_row):
        return True

    def moments(rows: Array) -> Array:
        covariates = (column for design in designs.values() for column in design.columns[record.source[rows]].T)
        return row_codes([record.time[rows], record.group[rows], *covariates])

    # One survivor refutes it for most data, which spares a long frame the rest.
    first = on_own_row[0]
    moment = moments(np.append(first, np.flatnonzero(failing & (record.time == record.time[first]))))
    if moment[0] not in moment[1:]:
        return False
    moment = moments(np.arange(len(failing)))
    return bool(np.bincount(moment, failing)[moment[on_own_row]].all())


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
