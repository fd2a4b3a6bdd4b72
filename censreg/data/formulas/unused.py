"""Refuse a formula that leaves out a column which would change the fit: survivors, counts of units, or truncation.

A column has such a part only if its name and its values both say so. `frequency` may be in hertz, `entry` a date and
`state` a place, and then they stop nothing.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.data.columns import plain_values
from censreg.data.formulas.terms import quoted
from censreg.data.responses import Interval, Progressive, Response
from censreg.data.statuses import Header, bare, header_of, read_status
from censreg.errors import DataError, Remedy
from censreg.numerics import Array

_NUMBER_OF = "(n|num|number)(of)?"
_FAILURES = re.compile(f"failed|({_NUMBER_OF})?failures|{_NUMBER_OF}failed")
_REMOVALS = re.compile(f"({_NUMBER_OF})?(removed|removals|withdrawn|withdrawals|censored|suspended|survivors)")
_COUNTS = re.compile(f"counts?|qty|quantity|{_NUMBER_OF}(units|items|parts)|numberinstate")
#: This may as well be a rate of cycling; the next a serial number, a mass or the size of a whole test.
_FREQUENCY = re.compile("freq(uency)?")
_PERHAPS_COUNTS = re.compile("weights?|wt|n|units|num(ber)?")
_ENTRY = re.compile("(age|time)?(at|of)?(entry|lefttrunc(ation)?)(age|time)?")
_START, _STOP = re.compile("t?start(time|age)?"), re.compile("t?(stop|end|exit)(time|age)?")
_CUTOFF = re.compile("(cutoff|righttrunc(ation)?)(age|time)?")
_HAS_A_PART = re.compile(
    "|".join(x.pattern for x in (_FAILURES, _REMOVALS, _COUNTS, _FREQUENCY, _PERHAPS_COUNTS, _ENTRY, _START, _CUTOFF))
)
#: A column of ages at entry, or of cutoffs, is known by lying on the right side of this share of the times.
_NEARLY_ALL = 0.95
#: A cutoff this many times the last failure cuts nothing off.
_FAR = 100


def ignored_columns(ignore: object, data: pd.DataFrame) -> set[object]:
    """Return the columns that the argument `ignore` names. True, which stands for all the rest, names none."""
    if ignore is None or isinstance(ignore, bool):
        return set()
    names = list(ignore) if isinstance(ignore, Iterable) and not isinstance(ignore, str) else [ignore]
    for name in names:
        if not isinstance(name, Hashable) or name not in data.columns:
            raise DataError(f"ignore: there is no column {name!r}. The columns are {list(data.columns)[:30]}.")
    return set(names)


@dataclass(frozen=True)
class Call:
    """What a call of `from_formula` says of its units, against which the other columns of the frame are judged.

    Attributes
    ----------
    data : DataFrame
        The whole frame, of which `kept` marks the rows used, unless it is None.
    left : str
        The left side of the formula, which gave the `response`.
    used : collection
        The columns that the model takes its rows' values from.
    """

    data: pd.DataFrame
    kept: Array | None
    left: str
    response: Response
    used: Collection[object]
    scheme: object
    groups: pd.Series | None
    has_weights: bool

    def refuse_overlooked(self, unused: Collection[object], covariates: Collection[object]) -> None:
        """Refuse an `unused` column that has a part, and a status among those or among the `covariates`."""
        if not unused and not covariates:
            return
        for name, fault, remedy in self._faults(unused, covariates):
            if name in covariates and name not in unused:
                raise DataError(
                    f"The column '{name}' {fault}, but it stands among the covariates or the groups. {remedy}, and "
                    f"take '{name}' out there. If it is in its right place, pass {Remedy(ignore=name)}."
                )
            raise DataError(
                f"The column '{name}' {fault}, but the call makes no such use of it. {remedy}. If the column has no "
                f"part in this fit, pass {Remedy(ignore=name)}."
            )

    def _faults(self, unused: Collection[object], covariates: Collection[object]) -> Iterator[tuple[str, str, str]]:
        """Yield the name of a column, what it does, and how to use it. Counts come first, as they say the most."""
        headers = Counter(self.data.columns.tolist())
        names = [name for name, times in headers.items() if isinstance(name, str) and times == 1]
        suspects = set(unused)
        if self.response._assumes_failures:
            suspects |= {x for x in covariates if x == "failed" or _REMOVALS.fullmatch(bare(str(x)))}
        numbers = {
            name: values
            for name in names
            if name in suspects and _HAS_A_PART.fullmatch(bare(name)) and (values := self._numbers(name)) is not None
        }
        if numbers:
            yield from self._counts_of_outcomes(numbers)
        numbers = {name: values for name, values in numbers.items() if name in unused}
        if self.response._assumes_failures:
            for name in names:
                is_suspect = name in unused or (name in covariates and header_of(name) is not Header.OTHER)
                if is_suspect and (status := read_status(name, self._column(name))):
                    role = "failed" if isinstance(self.response, Progressive) else "event"
                    survivors = " or ".join("a blank" if x is None else repr(x) for x in status.survived)
                    remedy = f"If {survivors} marks a survivor, write {self._with(role, status.event(quoted(name)))}"
                    if header_of(name) is Header.STATUS and (status.failed, status.survived) == ([1], [0]):
                        remedy += f". If 1 does, write {self._with(role, f'{quoted(name)} == 0')}"
                    yield name, "shows survivors, which would count as failures", remedy
        for name, values in numbers.items():
            if self._counts_units(name, values):
                yield name, "seems to count the units on each row", f"Pass {Remedy(weights=name)}"
            if self._is_entry(name, values):
                left = self._with("entry", _filled(name, values, "0"))
                yield name, "seems to give the age at which each unit came under observation", f"Write {left}"
            if self._is_cutoff(name, values):
                left = self._with("cutoff", _filled(name, values, "Inf"))
                yield name, "seems to give the age by which a unit had to fail to be in the data", f"Write {left}"

    def _column(self, name: str) -> pd.Series:
        return self.data[name] if self.kept is None else self.data[name][self.kept]

    def _numbers(self, name: str) -> Array | None:
        values = plain_values(self._column(name))
        is_numeric = values.dtype.kind in "iuf" and not np.isnan(values).all()
        return np.asarray(values, dtype=float) if is_numeric else None

    @property
    def _times(self) -> Array:
        """The last time that each row speaks of."""
        columns = self.response.columns
        if isinstance(self.response, Interval):
            return np.where(columns["upper"] < np.inf, columns["upper"], columns["lower"])
        return columns["time"]

    def _counts_of_outcomes(self, numbers: dict[str, Array]) -> Iterator[tuple[str, str, str]]:
        """Find columns that count the failures, or the survivors, at each time."""
        counts = {name: values for name, values in numbers.items() if _are_counts(values)}
        removals = [x for x in counts if _REMOVALS.fullmatch(bare(x)) and self._adds_survivors(x, counts[x])]
        failures = [x for x in counts if _FAILURES.fullmatch(bare(x))]
        if not removals and not isinstance(self.response, Progressive):
            # With zeros, and no survivors beside it, "failures" may count those that a unit has had before.
            failures = [x for x in failures if "failed" in bare(x) or counts[x].all()]
        response = self.response
        time = self.left if type(response) is Response else quoted(response.names.get("time", "time"))
        failed = [_filled(name, counts[name], "0") for name in failures[:1]]
        if removals:
            arguments = [time, _filled(removals[0], counts[removals[0]], "0"), *failed]
            remedy = f"Write Progressive({', '.join(arguments)})"
            if isinstance(response, Interval):
                remedy = (
                    f"Give them rows of their own, with the upper bound Inf, and count them with {Remedy(weights=...)}"
                )
            elif not failed and not response._failing().all():
                remedy = f"{remedy[:-1]}, ...), with the event of Surv as its last argument"
            elif not failed and np.nanmax(counts[removals[0]]) == 1:
                remedy += f". If a 1 marks a row that is no failure, write Surv({time}, {arguments[1]} == 0)"
            yield removals[0], "counts survivors", remedy
        if failures and response._assumes_failures and (counts[failures[0]] != 1).any():
            if isinstance(response, Progressive):
                yield failures[0], "counts the failures on each row", f"Write {self.left[:-1]}, {failed[0]})"
            elif np.nanmax(counts[failures[0]]) > 1 and not self.has_weights:  # zeros and ones are a status
                yield failures[0], "counts the failures on each row", f"Write Progressive({time}, 0, {failed[0]})"

    def _adds_survivors(self, name: str, removed: Array) -> bool:
        """Whether a column counts survivors that neither the response nor a plan accounts for."""
        if isinstance(self.response, Progressive) or not (removed > 0).any():
            return False
        if self.scheme is not None:
            # A plan without removals accounts for one withdrawal in each test, at its end.
            tests = 1 if self.groups is None else self.groups.nunique()
            if hasattr(self.scheme, "removals") or (removed > 0).sum() <= tests:
                return False
        failing = self.response._failing()
        if not (removed[~failing] > 0).all():
            return False  # a count of survivors would include those that are known
        if np.nanmax(removed) == 1:  # a flag, which may repeat the status, or be one under a name such as "censored"
            return bool(failing.all()) and header_of(name) is Header.OTHER
        return not self.has_weights or bool((removed[failing] > 0).any())

    def _counts_units(self, name: str, values: Array) -> bool:
        if self.has_weights or not _are_counts(values) or not (values > 0).any() or not (abs(values - 1) > 0).any():
            return False
        units = self.response._units()
        says_nothing_new = (values == units).all() or (values == units.sum()).all()
        if says_nothing_new or not self._is_named_for_counts(name, np.nan_to_num(values, nan=1)):
            return False
        return not self._is_written_out(name)

    def _is_named_for_counts(self, name: str, values: Array) -> bool:
        """Whether a name means counts. One that has other meanings too needs values that look like a tally."""
        word = bare(name)
        if _COUNTS.fullmatch(word):
            return True
        if _FAILURES.fullmatch(word):
            return isinstance(self.response, Interval) and bool(values.all())
        if "(" in name:
            return False  # it has a unit, such as Hz or kg
        failing = self.response._failing()
        rows = np.unique(values, return_counts=True)[1]
        has_heap_of_survivors = failing.any() and values.max() > 2 * values[failing].max()
        is_mostly_one = np.median(values) == 1
        is_a_condition = (rows > 1).all() and not is_mostly_one  # a few levels, each shared by several rows
        if _FREQUENCY.fullmatch(word):
            return bool(has_heap_of_survivors or not is_a_condition)
        if not _PERHAPS_COUNTS.fullmatch(word) or self.scheme is not None or isinstance(self.response, Progressive):
            return False
        if is_a_condition or _numbers_the_rows(values) or self._copies([]).max() > 1:
            return False  # a tally lists each outcome once
        is_inspected = isinstance(self.response, Interval) and not word.startswith("w")
        return bool(has_heap_of_survivors or is_inspected)

    def _copies(self, others: list[str]) -> Array:
        """Count, for each row of the frame, those that are the same in the columns used and in `others`."""
        names = [name for name in self.data.columns.drop_duplicates(keep=False) if name in self.used or name in others]
        if not names:
            return np.ones(len(self.data))
        hashes = pd.util.hash_pandas_object(self.data[names], index=False)
        return np.asarray(hashes.map(hashes.value_counts()))

    def _is_written_out(self, name: str) -> bool:
        """Whether each row already stands as many times as its count says, as after ``frame.index.repeat(counts)``."""
        counts = pd.to_numeric(self.data[name], errors="coerce").to_numpy(dtype=float, na_value=0.0)
        return bool((counts > 0).all() and (self._copies([name]) % counts == 0).all())

    def _is_entry(self, name: str, entry: Array) -> bool:
        is_start = _START.fullmatch(bare(name)) and _STOP.fullmatch(bare(self.response.names.get("time", "")))
        if not (is_start or _ENTRY.fullmatch(bare(name))) or "entry" in self.response.columns:
            return False
        is_possible = ~(entry < 0) & ~(entry > self._times)
        return bool((entry > 0).any() and is_possible.mean() >= _NEARLY_ALL and not _numbers_the_rows(entry))

    def _is_cutoff(self, name: str, cutoff: Array) -> bool:
        if not _CUTOFF.fullmatch(bare(name)) or "cutoff" in self.response.columns or self.scheme is not None:
            return False
        cuts = cutoff < _FAR * self._times.max()
        # A survivor's cutoff is only the end of its observation, which its time gives already.
        lists_survivors = (cuts & (~self.response._failing() | (self.response._units() > 1))).any()
        return bool(cuts.any() and not lists_survivors and (cutoff >= self._times)[cuts].mean() >= _NEARLY_ALL)

    def _with(self, role: str, argument: str) -> str:
        """Write the left side with one more argument."""
        if type(self.response) is Response:
            return f"Surv({self.left}, {argument if role == 'event' else f'{role}={argument}'})"
        if isinstance(self.response, Progressive) and role != "failed":
            return (
                f"Surv(time, event, {role}={argument}), with survivors on rows of their own and {Remedy(weights=...)}"
            )
        return f"{self.left[:-1]}, {role}={argument})"


def _filled(name: str, values: Array, blank: str) -> str:
    """Write a column for a formula, with a value for its blank cells if it has any."""
    return f"{quoted(name)}.fillna({blank})" if np.isnan(values).any() else quoted(name)


def _are_counts(values: Array) -> bool:
    present = values[~np.isnan(values)]
    return bool((present >= 0).all() and (present == np.floor(present)).all())


def _numbers_the_rows(values: Array) -> bool:
    return len(values) > 3 and bool((np.diff(np.sort(values)) == 1).all())
