"""Read the ages and the numbers of the units for which failures are forecast."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from censreg.data.columns import to_floats
from censreg.data.frames import read_frame, single_column
from censreg.errors import DataError
from censreg.numerics import Array

_EXAMPLE = "pd.DataFrame({'time': [0, 500], 'count': [100, 40]})"
_COUNTS_UNITS = re.compile(
    r"counts?|qty|quantity|units|n|number|freq(uency)?|weights?|removed|survivors", re.IGNORECASE
)


def read_at_risk(at_risk: object, origin: float, covariates: set[str]) -> tuple[pd.DataFrame, Array, Array]:
    """Return the frame, and the age and the number of the units on each of its rows."""
    if isinstance(at_risk, str) or np.isscalar(at_risk):
        raise DataError(f"at_risk is a frame of ages and counts, as in {_EXAMPLE}; got {at_risk!r}.")
    is_list_of_ages = isinstance(at_risk, list | tuple | pd.Series | np.ndarray) and np.ndim(at_risk) == 1
    frame = pd.DataFrame({"time": at_risk}) if is_list_of_ages else read_frame(at_risk)
    name = "age" if "time" not in frame and "age" not in covariates else "time"
    if name not in frame:
        raise DataError(f"at_risk needs a column 'time' with the units' ages, as in {_EXAMPLE}. It has {list(frame)}.")
    _refuse_other_meanings(frame[[column for column in frame if column not in covariates]])
    age = to_floats(single_column(frame, name, "at_risk"), name)
    count = to_floats(single_column(frame, "count", "at_risk"), "count") if "count" in frame else np.ones(len(age))
    for column, values, least in ((name, age, origin), ("count", count, 0.0)):
        wrong = ~(np.isfinite(values) & (values >= least))
        if wrong.any():
            row = np.argmax(wrong)
            raise DataError(f"In at_risk, '{column}' is {values[row]:g} in row {frame.index[row]}, which cannot be.")
    return frame, age, count


def _refuse_other_meanings(frame: pd.DataFrame) -> None:
    """A table of life data, or one whose counts go by another name, would give a wrong forecast silently."""
    for name in frame:
        if name in ("event", "failed") and (frame[name] == 1).any():
            raise DataError(
                f"By its column '{name}', at_risk holds failures. Give the survivors alone, or leave at_risk out for "
                "those of the data."
            )
        if "count" not in frame and _COUNTS_UNITS.fullmatch(str(name)):
            raise DataError(f"If '{name}' in at_risk counts the units, rename it 'count'. If not, remove it.")
