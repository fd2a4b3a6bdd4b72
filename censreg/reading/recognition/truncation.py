"""Columns of truncation times: on the left (late entry), and on the right, which the user must name."""

from __future__ import annotations

import numpy as np
import pandas as pd

from censreg.errors import DataError, warn
from censreg.numerics import Array
from censreg.reading.recognition import headers
from censreg.reading.recognition.times import as_numbers, is_more_than_flags, is_numeric

_RIGHT_TRUNCATION = (
    "The column '{name}' suggests right truncation: a unit is listed only if it failed by then. A fit that ignores "
    "that makes the lives too short."
)


def entry_column(frame: pd.DataFrame, time: Array) -> str | None:
    """Return the column of ages at which the units came under observation."""
    if "entry" in frame:
        return "entry"
    for name in headers.ENTRY.among(frame):
        if is_numeric(frame[name]) and not (as_numbers(frame[name]) > time).any():
            if "age" not in name and "trunc" not in name:
                warn(
                    f"'{name}' was read as the age at which each unit came under observation. If it is when the "
                    "unit's own clock started, remove the column."
                )
            return name
    return None


def refuse_truncation(unused: pd.DataFrame, time: pd.Series, *, has_survivors: bool) -> None:
    """Stop at a column of truncation times among those `unused`."""
    for name in _truncation_times(unused):
        if np.any(as_numbers(unused[name]) < as_numbers(time)) and "right" not in name:
            raise DataError(
                f"The column '{name}' may hold times of truncation. If they are the ages at which the units came "
                "under observation, rename it 'entry'; if it does not bear on the sampling, remove it."
            )
        if not has_survivors:  # with them, the test was "truncated" only in the sense that it was stopped
            remedy = f"Give cutoff={name!r}; or, if it does not bear on the sampling, remove it."
            raise DataError(f"{_RIGHT_TRUNCATION.format(name=name)} {remedy}")


def question_truncation(unused: pd.DataFrame) -> None:
    """Warn of a column of truncation times that a typed formula leaves out."""
    for name in _truncation_times(unused):
        if name in headers.ENTRY:
            warn(f"The formula ignores the ages at entry in '{name}'.")
        else:
            warn(f"{_RIGHT_TRUNCATION.format(name=name)} Write Surv(..., cutoff={name}).")


def _truncation_times(frame: pd.DataFrame) -> list[str]:
    return [name for name in headers.TRUNCATION.among(frame) if is_more_than_flags(frame[name])]
