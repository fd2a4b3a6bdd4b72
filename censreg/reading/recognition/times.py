"""Find the column of times, or the two columns of bounds, and read marks such as the plus of 40+."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.data.columns import to_floats
from censreg.errors import DataError, warn
from censreg.numerics import Array
from censreg.reading.cells import is_missing, is_number, is_value, split_mark
from censreg.reading.layout import Table
from censreg.reading.recognition import headers
from censreg.reading.recognition.labels import Outcome

_ANY_MARK = re.compile("[+*\uff0b]$|^[<>\u2264\u2265]", re.MULTILINE)
_LEFT_MARKS = ("<", "<=", "\u2264")


@dataclass(frozen=True)
class Times:
    """The columns that hold times.

    Attributes
    ----------
    time : str
        The time of failure or survival, or the upper bound.
    lower : str or None
        The lower bound, if there are two.
    ends_at_upper : bool
        Whether a survivor was last seen at `time`, whatever its lower bound, as in Weibull++.
    """

    time: str
    lower: str | None = None
    ends_at_upper: bool = False


def take_marks(table: Table, given: Sequence[str], typed: Iterable[str]) -> dict[str, Array]:
    """Strip the marks from the columns that may be the time, and return the `Outcome` of each of their rows.

    `given` is what the user named as the time, and `typed` any other columns that they named. Outside the times, a
    value such as 65+ is a label, and stays one.
    """
    names = list(headers.find_columns(table.columns, given).values()) if given else named_times(list(table.columns))
    marked = {}
    in_use = headers.find_columns(table.columns, typed).values()
    for name in names or [name for name in table.columns if name not in in_use]:
        cells = table.columns[name]
        if _ANY_MARK.search("\n".join(cell for cell in cells if isinstance(cell, str))) is None:
            continue
        split = {cell: split_mark(cell) for cell in set(cells)}
        marks = {mark for _, mark in split.values()} - {""}
        if not marks or not (names or all(is_value(cell) or is_missing(cell) for cell in split)):
            continue
        if "*" in marks:
            warn(f"A time with an asterisk in '{name}' was read as a survivor's. If it is a footnote, remove it.")
        outcomes = {cell: _outcome_of_mark(mark) for cell, (_, mark) in split.items()}
        marked[name] = table.on_each_row(name, np.array([outcomes[cell] for cell in cells], dtype=np.int8))
        table.columns[name] = [split[cell][0] for cell in cells]
    return marked


def _outcome_of_mark(mark: str) -> Outcome:
    if not mark:
        return Outcome.FAILED
    return Outcome.LEFT_CENSORED if mark in _LEFT_MARKS else Outcome.SURVIVED


def named_times(names: list[str]) -> list[str]:
    """Return the headers that name a time; "time" itself outranks the rest."""
    return ["time"] if "time" in names else headers.TIME.among(names)


def given_times(frame: pd.DataFrame, given: Sequence[str]) -> Times:
    """Read the one column, or the two bounds, that the user named."""
    if len(given) == 1 and not headers.find_columns(frame, given):
        given = given[0].split(",")
    names = [headers.named_column(frame, name, "time") for name in given]
    match names:
        case [str(time)]:
            times = _with_last_inspection(frame, time)
        case [str(lower), str(upper)]:
            times = Times(upper, lower, ends_at_upper=True)
        case _:
            raise DataError("time= names the column of times, or the two columns of bounds with a comma between them.")
    _require_numbers(frame, times)
    return times


def find_times(frame: pd.DataFrame) -> Times:
    """Find the times by the names of the columns or, failing that, as the only numbers."""
    times = _named_bounds(frame) or _with_last_inspection(frame, _single_time(frame))
    _require_numbers(frame, times)
    return times


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds numbers, and at least one."""
    return column.dtype.kind in "iuf" and bool(column.notna().any())


def is_more_than_flags(column: pd.Series) -> bool:
    """Whether a column holds numbers other than 0 and 1."""
    return is_numeric(column) and not column.dropna().isin([0, 1]).all()


def as_numbers(column: pd.Series) -> Array:
    """Return a column as floats, which are all missing if it holds something other than numbers."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.full(len(column), np.nan)


def _named_bounds(frame: pd.DataFrame) -> Times | None:
    standard = [name for name in ("time", "lower", "upper") if name in frame]
    if standard == ["lower", "upper"]:
        return Times("upper", "lower")
    if len(standard) > 1:
        pair = "lower,upper" if len(standard) == 3 else "lower,time" if "lower" in standard else "time,upper"
        raise DataError(
            f"The columns {', '.join(standard)} can be read in more than one way. Give time='time' for that column "
            f"alone, or time={pair!r} for the bounds of intervals."
        )
    numeric = [name for name in frame if frame[name].dtype.kind in "iuf"]
    lower, upper = headers.LOWER_BOUND.among(numeric), headers.UPPER_BOUND.among(numeric)
    if len(lower) == len(upper) == 1 and not set(named_times(numeric)) - {*lower, *upper}:
        return Times(upper[0], lower[0])
    return None


def _with_last_inspection(frame: pd.DataFrame, time: str) -> Times:
    for name in headers.LAST_INSPECTED.among(frame):
        if name != time and is_numeric(frame[name]):
            return Times(time, name, ends_at_upper=True)
    return Times(time)


def _single_time(frame: pd.DataFrame) -> str:
    named = named_times(list(frame))
    numeric = [name for name in named if is_numeric(frame[name])]
    if "time" in frame and not numeric:  # perhaps the time of day, beside the hours run
        numeric = [name for name in headers.TIME.among(frame) if is_numeric(frame[name])]
    if named and not numeric:
        return named[0]  # whose text or dates are then refused by name
    if numeric:
        return _the_one(numeric)
    free = [name for name in frame if _may_be_time(name, frame[name])]
    likely = headers.PERHAPS_TIME.among(free)
    if len(likely) == 1 and len(free) > 1:
        other = next(name for name in free if name != likely[0])
        warn(f"'{likely[0]}' was read as the time. If another column is, name it, as in time={other!r}.")
        return likely[0]
    if not free and len(frame.columns) == 1 and is_numeric(frame.iloc[:, 0]):
        return str(frame.columns[0])
    if not free:
        raise DataError(
            f"There is no column of times among {list(frame)[:30]}. Name it with time=; if the table has dates, add a "
            "column with the time between them."
        )
    return _the_one(free)


def _the_one(names: list[str]) -> str:
    if len(names) > 1:
        choices = " or ".join(f"time={name!r}" for name in names[:8])
        raise DataError(
            f"There is no column 'time', and several could be the times. Choose one: {choices}. For the bounds of "
            "intervals, name two, with a comma between them."
        )
    return names[0]


def _may_be_time(name: str, column: pd.Series) -> bool:
    """Whether a column of numbers has no other part to play."""
    other_parts = (
        headers.IDENTIFIER,
        headers.QUANTITY,
        headers.FAILURE_COUNT,
        headers.SURVIVOR_COUNT,
        headers.STATUS,
        headers.FAILED_FLAG,
        headers.SURVIVED_FLAG,
        headers.MODE,
        headers.ENTRY,
        headers.TRUNCATION,
        headers.LAST_INSPECTED,
    )
    if not is_more_than_flags(column) or any(name in kind for kind in other_parts):
        return False
    numbers_the_rows = name.startswith("column_") and (np.diff(as_numbers(column)) == 1).all()
    return not numbers_the_rows


def _require_numbers(frame: pd.DataFrame, times: Times) -> None:
    """Name the first value that is no number."""
    for name in (times.lower, times.time):
        if name is None or frame[name].dtype.kind in "iuf":
            continue
        for row, value in frame[name].dropna().items():
            if isinstance(value, str) and not is_number(value) and not is_missing(value):
                raise DataError(
                    f"'{name}' is {value[:40]!r} in row {row}, but a time must be a number. Correct it, or name "
                    "another column with time=."
                )
        to_floats(frame[name], name)  # refuses dates and durations, and says how to convert them
