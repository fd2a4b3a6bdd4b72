"""Read the labels of a warranty table: calendar months, quarters, weeks or years; or plain numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from censreg.errors import DataError
from censreg.numerics import Array
from censreg.reading.cells import is_date, is_value, read_value
from censreg.reading.field.dates import DAY_NUMBER, MONTHS, full_year, read_date

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_SHORT_YEAR = r"(?:fy)?(?P<year>\d{4}|\d\d)"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})(?:r?uary|ch|il|e|y|ust|t|t?ember|ober)?"
_FORMS = {
    "months": [
        rf"{_NAME}[\W_]*{_SHORT_YEAR}?",
        rf"{_SHORT_YEAR}[\W_]*{_NAME}",
        rf"{_YEAR}[-/._m]?(?P<number>0?[1-9]|1[0-2])",
        rf"(?P<number>0?[1-9]|1[0-2])[-/._]{_YEAR}",
    ],
    "quarters": [
        rf"q(?P<number>[1-4])[\W_]*{_SHORT_YEAR}",
        rf"{_SHORT_YEAR}[\W_]*q(?P<number>[1-4])",
        rf"(?P<number>[1-4])q[\W_]*{_SHORT_YEAR}",
    ],
    "weeks": [
        rf"{_YEAR}[\W_]*(?:w|wk|week)[\W_]*(?P<number>\d\d?)",
        rf"(?:w|wk|week)[\W_]*(?P<number>\d\d?)[\W_]+{_YEAR}",
    ],
    "years": [rf"(?:fy)?[\W_]*{_YEAR}"],
}
_UNITS = {"quarters": "q|qtr|quarters?", "weeks": "w|wk|weeks?", "years": "y|yr|years?", "months": "m|mis|mo|months?"}
_WORD = rf"(?:{'|'.join(_UNITS.values())}|age|after|period|in|service|of)"
_NUMBER = re.compile(rf"(?:{_WORD}[ _.]*)*(\d{{1,3}})(?:\.0+|st|nd|rd|th)?(?:[ _]*{_WORD})*")
_RETURNS = re.compile(r"[\W_]*(returns|returned|claims|failures)([ _]in)?[\W_]*")


class Period(NamedTuple):
    """A label: its `kind`, which is a unit, "date" or "number"; its `number` within the year; and the `year` or 0."""

    kind: str
    number: int
    year: int = 0


def period(label: object) -> Period | None:
    """Return the period that a label names, if it names one."""
    value = read_value(label, ".")
    text = f"{value.number:.15g}" if value and not value.unit and value.number % 1 == 0 else str(label).strip().lower()
    text = _RETURNS.sub("", text)
    if is_date(label) or is_date(text.replace("_", " ")) or DAY_NUMBER.fullmatch(text):
        return Period("date", 0)
    for kind, forms in _FORMS.items():
        if match := next(filter(None, (re.fullmatch(form, text) for form in forms)), None):
            parts = match.groupdict()
            number = MONTHS.index(parts["name"]) + 1 if "name" in parts else int(parts.get("number", 0))
            return Period(kind, number, full_year(parts["year"]) if parts["year"] else 0)
    return Period("number", int(match[1])) if (match := _NUMBER.fullmatch(text)) else None


def is_on_the_calendar(label: object) -> bool:
    """Whether a label is a date, or a period such as "Jan 2026" that is more than a number."""
    return not is_value(label) and getattr(period(label), "kind", "number") != "number"


def numbered(labels: Iterable[object]) -> Array | None:
    """Return the numbers of some labels such as 3 or "Month 3"; None if any is something else."""
    periods = list(map(period, labels))
    numbers = [x.number for x in periods if x is not None and x.kind == "number"]
    return np.array(numbers) if len(numbers) == len(periods) else None


def unit_named(label: str) -> str:
    """Return the unit of a numbered period such as "Week 3"; that of a bare number is the month."""
    words = re.findall("[a-z]+", label.lower())
    return next((unit for unit, form in _UNITS.items() if any(re.fullmatch(form, x) for x in words)), "months")


def calendar(lots: Sequence[object], columns: Sequence[object], order: str | None) -> tuple[Array, Array, str]:
    """Number the periods of the lots and of the columns on one calendar, and name its unit."""
    labels = [*lots, *columns]
    periods = [period(label) or Period("number", 0) for label in labels]
    dates = {k: read_date(labels[k], order, "A period of the table") for k, x in enumerate(periods) if x.kind == "date"}
    days = np.unique([day.toordinal() for day in dates.values()])
    if len(dates) == len(labels) and len(days) > 1 and np.diff(days).min() == 7:
        periods = [Period("weeks", *day.isocalendar()[1::-1]) for day in dates.values()]
    else:
        periods = [Period("months", dates[k].month, dates[k].year) if k in dates else x for k, x in enumerate(periods)]
    kinds, numbers, years = (np.array(values) for values in zip(*periods, strict=True))
    if len(set(kinds)) > 1 or kinds[0] == "number" or years.any() != years.all():
        odd = labels[int(np.argmax((kinds != kinds[-1]) | ((years > 0) != (years[-1] > 0))))]
        raise DataError(
            f"{odd!r} and {labels[-1]!r} are not periods of one calendar. Write them all alike, as 2026-03."
        )
    unit = str(kinds[0])
    if unit == "weeks":
        numbers = np.array([date.fromisocalendar(x.year, 1, 1).toordinal() // 7 + x.number for x in periods])
    elif years.all():
        numbers = years * {"months": 12, "quarters": 4, "years": 1}[unit] + numbers
    else:
        numbers, returned = _unrolled(numbers[: len(lots) or None]), numbers[len(lots) :]
        if lots and columns:  # the returns start within a year of the first lot
            returned = _unrolled(returned)
            numbers = np.append(numbers, returned - (returned.min() - numbers.min()) // 12 * 12)
    step = int(np.gcd.reduce(numbers - numbers.min()))
    if unit == "months" and columns and step in (3, 12):  # quarters or years, each named by one of its months
        numbers, unit = numbers // step, "quarters" if step == 3 else "years"
    return numbers[: len(lots)], numbers[len(lots) :], unit


def _unrolled(months: Array) -> Array:
    """Count months without years on through December, forwards or backwards, by the shorter way round."""
    steps = (np.diff(months) + 5) % 12 - 5
    return months[0] + np.append(0, np.cumsum(steps))
