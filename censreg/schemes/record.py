"""The rows of one or several life tests, as a scheme checks and completes them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.numerics import Array, Values


@dataclass(frozen=True)
class Record:
    """Flat arrays with one entry for each row; see `Counts` for their meaning.

    `group` numbers the tests from 0. `source` is the position in the user's data that a row came from or, for a row
    that a scheme added, that it copies. Without `lists_survivors` only failures were given.
    """

    time: Array
    failed: Array
    removed: Array
    group: Array
    source: Array
    lower: Array | None = None
    entry: Array | None = None
    lists_survivors: bool = True
    row_labels: Sequence[object] | None = None
    group_labels: Sequence[object] | None = None
    cutoff: Array | None = None
    mode: Array | None = None

    @property
    def counts(self) -> Counts:
        """The rows as flat counts."""
        return Counts(self.time, self.failed, self.removed, self.lower, self.entry, self.cutoff, self.mode)

    @property
    def is_truncated(self) -> bool:
        """Whether some units are in the data only because they lived long enough, or failed soon enough."""
        return self.entry is not None or self.cutoff is not None

    @classmethod
    def of_survivors(cls, time: float, survivors: float) -> Record:
        """Return a record of one row, on which `survivors` are withdrawn and no one fails."""
        return cls(np.full(1, time), np.zeros(1), np.full(1, float(survivors)), np.zeros(1, int), np.zeros(1, int))

    @property
    def tests(self) -> int:
        """How many independent tests the record holds."""
        return 1 if self.group_labels is None else len(self.group_labels)

    def take(self, rows: Array) -> Record:
        """Keep, repeat or reorder rows."""
        names = ("time", "failed", "removed", "group", "source", "lower", "entry", "cutoff", "mode")
        columns = {name: getattr(self, name) for name in names}
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})

    def in_order(self) -> Record:
        """Sort by test and time. At equal times failures precede withdrawals; other ties keep their order."""
        next_test = np.diff(self.group)
        later_in_same_test = (next_test == 0) & (np.diff(self.time) > 0)
        if ((next_test > 0) | later_in_same_test).all():
            return self
        return self.take(np.lexsort((self.failed == 0, self.time, self.group)))

    def total(self, values: Array) -> Array:
        """Sum (rows,) values within each test, giving (tests,)."""
        return np.bincount(self.group, values, minlength=self.tests)

    def running_total(self, values: Array) -> Array:
        """Cumulate within each test; the rows must be in order."""
        totals = self.total(values)
        of_earlier_tests = np.cumsum(totals) - totals
        return np.cumsum(values) - of_earlier_tests[self.group]

    @property
    def starts_test(self) -> Array:
        """Mark the first row of each test; the rows must be in order."""
        return np.append(True, self.ends_test[:-1])

    @property
    def ends_test(self) -> Array:
        """Mark the last row of each test; the rows must be in order."""
        return np.append(self.group[1:] != self.group[:-1], True)[: len(self.group)]

    @property
    def ends_tie(self) -> Array:
        """Mark the last row at each time of each test; the rows must be in order."""
        return self.ends_test | np.append(self.time[1:] != self.time[:-1], True)

    @property
    def first_of_tie(self) -> Array:
        """For each row, the position of the first row of its test at its time; the rows must be in order."""
        starts_tie = np.append(True, self.ends_tie[:-1])
        return np.maximum.accumulate(np.where(starts_tie, np.arange(len(self.time)), 0))

    def closed(self, tests: Array, time: Values, survivors: Array) -> Record:
        """Add to each of `tests` a last row on which `survivors` are withdrawn."""
        if not len(tests):
            return self
        last = np.flatnonzero(self.ends_test)[tests]
        grown = self.take(np.concatenate([np.arange(len(self.time)), last]))
        added = slice(len(self.time), None)
        grown.time[added] = time
        grown.failed[added] = 0.0
        grown.removed[added] = survivors
        if grown.lower is not None:
            grown.lower[added] = time
        return grown.in_order()

    def refuse(self, bad: Array, reason: Callable[[int], str]) -> None:
        """Raise DataError for the first row marked `bad`; `reason` words the fault, given the row's position."""
        if bad.any():
            row = int(np.argmax(bad))
            label = self.source[row] if self.row_labels is None else self.row_labels[self.source[row]]
            test = "" if self.group_labels is None else f" of group {self.group_labels[self.group[row]]}"
            raise DataError(f"The data contradict the plan at row {label}{test}: {reason(row)}")
