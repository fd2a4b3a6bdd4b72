"""Records as users hold them: frames with the columns `time`, `failed`, `removed` and `group`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.numerics import Array
from censreg.schemes.record import Record

_STATUS = re.compile(r"event|stat(us|e)|outcome|cens|fail|suspen|remov|run.?out|surviv|alive|dead|died|delta|^[de]$")


def read_record(frame: pd.DataFrame) -> Record:
    """Read a frame of pandas or polars. Each row is one failure, unless `failed` says otherwise."""
    names = _column_names(frame)
    size = len(frame)
    time = as_numbers("'time'", frame["time"])
    failed = as_numbers("'failed'", frame["failed"]) if "failed" in names else np.ones(size)
    removed = as_numbers("'removed'", frame["removed"]) if "removed" in names else np.zeros(size)
    group, group_labels = np.zeros(size, int), None
    if "group" in names:
        group, group_labels = pd.factorize(_as_pandas(frame["group"]), sort=True)
    if "failed" not in names and "removed" not in names:
        _refuse_a_status(frame, names)

    record = Record(
        time,
        failed,
        removed,
        group,
        source=np.arange(size),
        lists_survivors="removed" in names,
        row_labels=frame.index if isinstance(frame, pd.DataFrame) else None,
        group_labels=group_labels,
    )
    unusable = ~np.isfinite(time) | ~_is_count(failed) | ~_is_count(removed) | (group < 0)
    record.refuse(unusable, lambda _: "a value is missing, or is no count.")
    return record


def _column_names(frame: pd.DataFrame) -> list[object]:
    if hasattr(type(frame), "collect"):
        raise DataError("The frame is lazy; pass frame.collect().")
    if not hasattr(frame, "columns"):
        raise DataError(
            f"frame must be a pandas or polars DataFrame with a column 'time', not a {type(frame).__name__}. "
            "For failure times alone, pass pd.DataFrame({'time': times})."
        )
    names = list(frame.columns)
    if "time" not in names:
        raise DataError(f"The frame needs a column 'time'; it has {names}.")
    return names


def _as_pandas(column: pd.Series) -> pd.Series:
    return column if isinstance(column, pd.Series) else pd.Series(column.to_list())


def _is_count(values: Array) -> Array:
    return np.isfinite(values) & (values >= 0) & (values == np.floor(values))


def _refuse_a_status(frame: pd.DataFrame, names: list[object]) -> None:
    """Refuse a status beside bare times, since the survivors that it marks would be read as failures."""
    for name in names:
        if _STATUS.search(str(name).lower()) and _as_pandas(frame[name]).nunique() == 2:
            raise DataError(
                f"Every row would count as one failure, since the column {name!r} is not read. If it marks the "
                "survivors, add the columns 'failed' (1 on a failure's row) and 'removed' (1 on a survivor's). If "
                "not, leave it out of the frame."
            )


def as_numbers(name: str, values: object) -> Array:
    """Copy a column as floats, with NaN for what is missing."""
    with suppress(TypeError, ValueError):
        array = np.asarray(values)
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype.kind not in "mM":  # dates and durations would turn into counts of nanoseconds
            return array.astype(float)
    raise DataError(f"{name} must hold numbers. Convert text with pd.to_numeric, and dates to durations in hours, say.")


def record_frame(time: Array, failed: Array, removed: Array, group: ArrayLike | None = None) -> pd.DataFrame:
    """Lay rows out as every frame that we produce is."""
    columns: dict[str, ArrayLike] = {
        "time": time.copy(),
        "failed": failed.astype(np.int64),
        "removed": removed.astype(np.int64),
    }
    if group is not None:
        columns["group"] = group
    return pd.DataFrame(columns, copy=False)


def simulated_frame(batch: Counts, shown: Array, modes: Sequence[str], *, with_groups: bool) -> pd.DataFrame:
    """Lay out the `shown` rows of a batch of simulated tests. `modes` are the labels of the causes, if it has any."""
    if batch.mode is not None and batch.lower is not None:
        # An inspection has a row for each cause, and needs just one of those that are empty.
        shown = shown & ((batch.units > 0) | (batch.mode == 0))
    rows = batch[shown]
    group = np.repeat(np.arange(len(shown)), shown.sum(axis=1)) if with_groups else None
    frame = record_frame(rows.time, rows.failed, rows.removed, group)
    if rows.mode is not None:
        frame.insert(3, "mode", pd.Categorical.from_codes(np.where(rows.failed > 0, rows.mode, -1), modes))
    return frame
