"""Work out the left side of a formula from the columns of a table."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from censreg.data.formulas.terms import quoted
from censreg.errors import DataError, warn
from censreg.numerics import Array
from censreg.reading.recognition import headers
from censreg.reading.recognition.bounds import Bounds, intervals_of_times
from censreg.reading.recognition.counts import (
    CountColumns,
    check_counts,
    count_columns,
    refuse_exposure,
    refuse_inspections,
)
from censreg.reading.recognition.labels import Labels, Outcome
from censreg.reading.recognition.meanings import evident_meanings
from censreg.reading.recognition.status import (
    Status,
    evident_status,
    given_status,
    may_be_status,
    question_other_columns,
    refuse_doubtful_status,
)
from censreg.reading.recognition.times import Times, as_numbers, find_times, given_times
from censreg.reading.recognition.truncation import entry_column


@dataclass(frozen=True)
class Choices:
    """What the user said of the columns; None is left to be found.

    Attributes
    ----------
    time : tuple of str
        No column, one, or two bounds.
    status : str or None
        A column, or "none".
    failed : tuple or None
        The labels of failures.
    cutoff : str or None
        The column of right-truncation times.
    """

    time: Sequence[str] = ()
    status: str | None = None
    failed: Sequence[object] | None = None
    cutoff: str | None = None


@dataclass
class LeftSide:
    """The response that a table holds.

    Attributes
    ----------
    text : str
        Such as "Surv(hours, event)".
    columns : dict
        The columns that `text` uses, some of which may be derived from the table's.
    parts : dict
        How each column of the table that was used was read, in words.
    failures, survivors : ndarray, shape (rows,)
        Units on each row; NaN where a value is missing.
    time : str
        The column of times, or of upper bounds.
    status : Status or None
    counts_units : bool
        Whether a row holds numbers of units, rather than one unit.
    """

    text: str = ""
    columns: dict[str, pd.Series | Array] = field(default_factory=dict)
    parts: dict[str, str] = field(default_factory=dict)
    failures: Array = field(default_factory=lambda: np.empty(0))
    survivors: Array = field(default_factory=lambda: np.empty(0))
    time: str = ""
    status: Status | None = None
    counts_units: bool = False


class ResponseFinder:
    """Gives the columns of a table their parts, one after another: times, entry, counts, status.

    Parameters
    ----------
    frame : DataFrame
    marks : mapping
        The `Outcome` of each row, for the columns that had marks such as 40+.
    choices : Choices
    reserved : collection of str
        Columns that have another use, such as covariates. They play no part here, unless the name is a standard one.
    modes : str or None
        The column of causes. It is the status too, if there is no other.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        marks: Mapping[str, Array],
        choices: Choices,
        reserved: Collection[str],
        modes: str | None,
    ) -> None:
        self.frame, self.marks, self.choices = frame, marks, choices
        self.status_column = None if choices.status is None else headers.named_column(frame, choices.status, "status")
        self.reserved = {*reserved} - (headers.STANDARD_NAMES - {"group"}) | {self.status_column, modes}
        self.modes = modes
        self.cutoff = None if choices.cutoff is None else headers.named_column(frame, choices.cutoff, "cutoff")
        self.left = LeftSide(parts={} if self.cutoff is None else {self.cutoff: "cutoff of right truncation"})

    @property
    def free(self) -> pd.DataFrame:
        """The columns that have no part yet."""
        return self.frame[[name for name in self.frame if name not in self.reserved and name not in self.left.parts]]

    def find(self) -> LeftSide:
        """Return the left side."""
        if self.choices.time:
            times = given_times(self.frame, self.choices.time)
        else:
            refuse_exposure(self.free)
            times = find_times(self.free)
        self.left.time = times.time
        if times.lower is None:
            self.left.parts[times.time] = "time"
            self._single_times(times.time, self._entry(times.time))
        else:
            self.left.parts |= {times.lower: "lower bound", times.time: "upper bound"}
            self._bounds(times, self._entry(times.time))
        return self.left

    def _numbers(self, name: str) -> Array:
        return as_numbers(self.frame[name])

    def _use(self, name: str) -> str:
        """Put a column of the table in the response, and return its spelling there."""
        self.left.columns[name] = self.frame[name]
        return quoted(name)

    def _derive(self, name: str, values: Array) -> str:
        """Put a new column in the response, under a name that the table does not have."""
        while any(headers.find_columns([column], [name]) for column in self.frame):
            name = f"read_{name}"
        self.left.columns[name] = values
        return name

    def _write(self, function: str, *arguments: str | None) -> None:
        cutoff = self.cutoff and f"cutoff={self._use(self.cutoff)}"
        self.left.text = f"{function}({', '.join(filter(None, (*arguments, cutoff)))})"

    def _entry(self, time: str) -> str | None:
        """Find the ages at entry (left truncation), and return their spelling in the response."""
        name = entry_column(self.free, self._numbers(time))
        if name is None:
            return None
        self.left.parts[name] = "age at entry"
        return self._use(name)

    def _single_times(self, time: str, entry: str | None) -> None:
        counts = count_columns(self.free)
        if counts.names and "event" in self.free and not headers.STANDARD_NAMES & set(counts.names):
            warn(f"'{counts.names[0]}' was not used, since by 'event' each row is one unit.")
        elif counts.names and self.status_column is None and self.choices.failed is None:
            if time in self.marks:
                raise DataError(
                    f"'{time}' has marks such as 40+, and '{counts.names[0]}' counts units, which can be read in more "
                    "than one way. Put the units of every row in one column, 'count'."
                )
            self._counted_rows(time, counts, entry)
            return
        outcomes = self._outcomes(time)
        if (outcomes == Outcome.INTERVAL_CENSORED).any():
            row = self.frame.index[np.argmax(outcomes == Outcome.INTERVAL_CENSORED)]
            raise DataError(
                f"Row {row} is interval-censored, but '{time}' gives it one time. Name the two columns of bounds in "
                "time=, with a comma between them."
            )
        self._count(*intervals_of_times(self._numbers(time), outcomes))
        status = self.left.status
        if (outcomes == Outcome.LEFT_CENSORED).any():
            lower, upper = intervals_of_times(self._numbers(time), outcomes)
            self._write("Interval", self._derive("lower", lower), self._derive("upper", upper), entry)
        elif status is None and time not in self.marks:
            self.left.text = self._use(time)
            if entry is not None or self.cutoff is not None:
                self._write("Surv", self.left.text, "1", entry)
        else:
            event = np.where(outcomes == Outcome.MISSING, np.nan, outcomes == Outcome.FAILED)
            is_event = status is not None and np.array_equal(self._numbers(status.name), event, equal_nan=True)
            spelt = self._use(status.name) if status is not None and is_event else self._derive("event", event)
            self._write("Surv", self._use(time), spelt, entry)

    @property
    def _status_is_open(self) -> bool:
        return self.choices.status is None and self.choices.failed is None

    def _status(self) -> Status | None:
        """Return the status that the user gave, or that is beyond doubt."""
        if self._status_is_open:
            return evident_status(self.free) or self._status_by_causes()
        if self.choices.status is not None and self.status_column is None:
            if self.choices.failed is not None:
                raise DataError("failed= has no meaning with status='none'.")
            return None
        candidates = self.frame[[*self.free, *filter(None, [self.modes])]] if self.status_column is None else self.frame
        return given_status(candidates, self.status_column, self.choices.failed)

    def _status_by_causes(self) -> Status | None:
        """Read a blank cause, or one such as "censored", as a survivor."""
        if self.modes is None or any(may_be_status(name, self.frame[name]) for name in self.free):
            return None
        labels = Labels.of(self.frame[self.modes])
        meanings = evident_meanings("cause", labels)
        return None if meanings is None else Status(self.modes, labels, meanings)

    def _take(self, status: Status) -> None:
        self.left.status = status
        self.left.parts[status.name] = status.description

    def _outcomes(self, time: str) -> Array:
        """Return the `Outcome` of each row, from the marks on its time and from the status."""
        status, marks = self._status(), self.marks.get(time)
        if status is not None:
            self._take(status)
        if marks is not None:
            kinds = [("'+' or '>'", Outcome.SURVIVED), ("'<'", Outcome.LEFT_CENSORED)]
            legend = [f"{mark} = {outcome.text}" for mark, outcome in kinds if outcome in marks]
            self.left.parts[time] = f"time ({'; '.join(legend)})"
            return marks if status is None else self._marks_and_status(time, marks, status)
        if self._status_is_open:
            question_other_columns(self.free, status)
        return np.full(len(self.frame), Outcome.FAILED, dtype=np.int8) if status is None else status.outcomes

    def _marks_and_status(self, time: str, marks: Array, status: Status) -> Array:
        outcomes, is_marked = status.outcomes, marks != Outcome.FAILED
        differs = is_marked & (outcomes != Outcome.MISSING)
        differs &= (marks == Outcome.SURVIVED) != (outcomes == Outcome.SURVIVED)
        if differs.any():
            raise DataError(
                f"The mark on '{time}' and the column '{status.name}' disagree on whether row "
                f"{self.frame.index[np.argmax(differs)]} failed. Correct it, or go by the marks with status='none'."
            )
        return np.where(is_marked, marks, outcomes)

    def _counted_rows(self, time: str, counts: CountColumns, entry: str | None) -> None:
        """Read rows that count their failures, and the survivors withdrawn."""
        if self.cutoff is not None:
            raise DataError(f"With cutoff= every row is a failure. Rename '{counts.names[0]}' to 'count'.")
        failed, removed = counts
        others = self.free.drop(columns=counts.names)
        if not self._status_is_open:
            others = others[[]]
        check_counts(self.frame, time, counts, others, has_entry=entry is not None)
        if not self.choices.time:
            refuse_inspections(time)
        left = self.left
        left.text, left.counts_units = counts.response(time), True
        left.columns |= {name: self.frame[name] for name in (time, *counts.names)}
        left.failures = np.where(np.isnan(self._numbers(time)), np.nan, 1.0)
        left.survivors = np.zeros(len(self.frame))
        if failed is None:
            left.parts[time] = "time of one failure"
        else:
            left.parts[failed] = "units that failed"
            left.failures *= self._numbers(failed)
        if removed is not None:
            left.parts[removed] = "survivors withdrawn"
            left.survivors = self._numbers(removed)

    def _bounds(self, times: Times, entry: str | None) -> None:
        lower_name = str(times.lower)
        if marked := [name for name in (lower_name, times.time) if name in self.marks]:
            raise DataError(f"'{marked[0]}' has marks such as 40+. Beside two bounds, leave the open bound blank.")
        if any(self.frame[name].dtype.kind not in "iuf" for name in (lower_name, times.time)):
            raise DataError(f"The bounds '{lower_name}' and '{times.time}' must be numbers, such as hours.")
        bounds = Bounds(self.frame, times)
        counts = count_columns(self.free)
        if counts.names and self._status_is_open:
            raise DataError(
                f"Beside two bounds, the counts in '{counts.names[0]}' can be read in more than one way. Give "
                "survivors rows of their own, with a blank upper bound, and put the units of every row in one "
                "column, 'count'."
            )
        if self._status_is_open:
            modes = [name for name in self.frame if name in headers.MODE or name == self.modes]
            masked = {name for name in modes if not bounds.could_survive(self.frame[name].isna().to_numpy())}
            self.reserved |= masked
            self.modes = None if self.modes in masked else self.modes
        status = self._status()
        if status is None:
            if self._status_is_open:
                free = self.free
                doubtful = [name for name in free if may_be_status(name, free[name])]
                refuse_doubtful_status(free[[name for name in doubtful if bounds.may_depend_on(free[name])]])
            bounds.question_meaning()
            self._count(bounds.lower, bounds.upper)
            self._write("Interval", self._use(lower_name), self._use(times.time), entry)
            return
        self._take(status)
        lower, upper = bounds.intervals(status)
        if set(status.meanings.values()) == {Outcome.FAILED}:
            bounds.question_meaning()
        self._count(lower, upper)
        self._write("Interval", self._derive("lower", lower), self._derive("upper", upper), entry)

    def _count(self, lower: Array, upper: Array) -> None:
        """Record one unit on each row: a failure if it has an upper bound, else a survivor."""
        missing = np.isnan(lower) & np.isnan(upper)
        self.left.failures = np.where(missing, np.nan, ~np.isnan(upper))
        self.left.survivors = 1 - self.left.failures
