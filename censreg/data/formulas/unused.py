"""Catch a formula that leaves out a column which would change the fit: survivors, or counts of units."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd

from censreg.data.frames import single_column
from censreg.data.responses import Progressive, Response
from censreg.errors import DataError, warn
from censreg.numerics import Array

_STATUS = re.compile(
    r"(is_)?(status|state|outcome|cens|censor|(right_)?censored|censoring|suspended|runout|survived|alive|dead|died"
    r"|death|failure|observed|delta|f/s)"
)
_COUNTS = re.compile(r"counts?|freq(uency)?|qty|quantity|(n|num|number)_(of_)?units")
#: These may as well be a serial number, a mass or the size of a whole test.
_PERHAPS_COUNTS = re.compile(r"weights?|n|units|num(ber)?|number_in_state")


def ignored_columns(ignore: object, data: pd.DataFrame) -> set[object]:
    """Return the columns that the argument `ignore` names. True, which stands for all the rest, names none."""
    if ignore is None or isinstance(ignore, bool):
        return set()
    names = list(ignore) if isinstance(ignore, Iterable) and not isinstance(ignore, str) else [ignore]
    for name in names:
        if not isinstance(name, Hashable) or name not in data.columns:
            raise DataError(f"ignore: there is no column {name!r}. The columns are {list(data.columns)[:30]}.")
    return set(names)


def check_unused_columns(
    data: pd.DataFrame,
    kept: Array | None,
    response: Response,
    used: Collection[object],
    has_scheme: bool,
    has_weights: bool,
) -> None:
    """Refuse, or warn of, the columns of `data` that are not `used`; `kept` marks the rows that count."""

    def values_of(name: str) -> pd.Series:
        column = single_column(data, name, "The formula")
        return (column if kept is None else column[kept]).dropna()

    def differs(name: str, usual: int) -> bool:
        if name not in data.columns or name in used:
            return False
        column = values_of(name)
        return bool((column if column.dtype.kind in "iuf" else column.astype(object)).ne(usual).any())

    assumes_failures = type(response) is Response or bool(response.constants & {"failed", "event"})
    is_counted = has_scheme or isinstance(response, Progressive)
    if assumes_failures and differs("failed", 1):
        raise DataError(
            "The frame has a column 'failed' that is not all ones, but the formula leaves it out and would count one "
            "failure on every row. Write Progressive(time, removed, failed)."
        )
    if assumes_failures and differs("event", 1):
        warn("The formula ignores the column 'event'. If it marks survivors, write Surv(time, event).")
    if not is_counted and differs("removed", 0):
        warn("The formula ignores the column 'removed'. If it marks survivors, write Progressive(time, removed).")

    def is_overlooked_status(name: str) -> bool:
        has_bare_times = type(response) is Response
        return has_bare_times and is_named_as_status(name) and values_of(name).astype(str).nunique() == 2

    def is_overlooked_count(name: str) -> bool:
        is_plain = _COUNTS.fullmatch(_key(name)) is not None
        is_doubtful = not is_counted and _PERHAPS_COUNTS.fullmatch(_key(name)) is not None
        if has_weights or not (is_plain or is_doubtful):
            return False
        column = values_of(name)
        if not _could_count_units(column):
            return False
        is_serial_number = not is_plain and _numbers_the_rows(column)
        return not is_serial_number and not _is_written_out(data, name, used)

    for name in data.columns.drop_duplicates(keep=False):
        if not isinstance(name, str) or name in used:
            continue
        if is_overlooked_status(name):
            warn(
                f"The formula ignores the column '{name}', and counts every row as a failure. If it marks survivors, "
                "write Surv(time, event) with a comparison that is true for failures, or use cs.read_life_data(frame)."
            )
        if is_overlooked_count(name):
            warn(
                f"The column '{name}' may count units. If so, pass weights={name!r}; if not, leave it out of the frame."
            )


def is_named_as_status(name: str) -> bool:
    """Whether a formula of bare times is questioned for leaving out a two-valued column of this name."""
    return _STATUS.fullmatch(_key(name)) is not None


def _key(name: str) -> str:
    return name.strip().lower().replace(" ", "_")


def _could_count_units(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    values = column.to_numpy(dtype=float)
    return bool((values != 1).any() and (values >= 0).all() and (values == np.floor(values)).all())


def _is_written_out(data: pd.DataFrame, name: str, used: Collection[object]) -> bool:
    """Whether each row already stands as many times as its count says, as after ``frame.index.repeat(counts)``."""
    in_model = [column for column in data.columns.drop_duplicates(keep=False) if column in used]
    row_hashes = pd.util.hash_pandas_object(data[[name, *in_model]], index=False)
    copies = row_hashes.map(row_hashes.value_counts()).to_numpy()
    counts = data[name].to_numpy(dtype=float, na_value=0.0)
    return bool((counts > 0).all() and (copies % counts == 0).all())


def _numbers_the_rows(column: pd.Series) -> bool:
    return bool((np.diff(np.sort(column.to_numpy(dtype=float))) == 1).all())
