"""Read dates. Whether the day or the month comes first is taken from the dates themselves, or asked; never guessed."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.errors import DataError, Remedy
from censreg.reading.doubts import Doubts

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ T_,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?))?"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_YEAR_FIRST, _DAY_NAME, _NAME_DAY, _EITHER = _FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>(?:19|2\d)\d\d)([-/.]|(?=\d{4}$))(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ _]*{_NAME}[-/ _,]*(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME}[-/ _]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-/ _,]+(?P<year>\d{{4}})",
        r"(?P<first>\d\d?)([-/.])(?P<second>\d\d?)\2(?P<year>\d{4}|\d\d)",
    )
]
#: A spreadsheet's number for a day from 1954 to 2064, and the day from which it counts.
DAY_NUMBER, _DAY_ZERO = re.compile(r"[2-5]\d{4}(\.\d+)?"), pd.Timestamp("1899-12-30")


class FieldRecords(NamedTuple):
    """Life data that were made from field records.

    `parts` says how the source's columns were read, `unit` is that of the ages, and `warranty` the age at which
    failures cease to be claimed, if there is one. `added` lists the frame's own columns beside those of the response.
    """

    frame: pd.DataFrame
    parts: dict[str, str]
    notes: list[str]
    unit: str
    warranty: float | None = None
    added: tuple[str, ...] = ()


def full_year(digits: str) -> int:
    """Read a year of two digits as one from 1969 to 2068, as POSIX does."""
    return int(digits) if len(digits) == 4 else 1969 + (int(digits) - 69) % 100


def settle_order(values: Iterable[object], order: str | None, doubts: Doubts) -> str:
    """Return `order`, or else the one that some date proves. In doubt, ask, and return one to go on with."""
    if order is not None:
        return one_of("order", order, ("day-first", "month-first"))
    texts = [value.strip() for value in values if isinstance(value, str)]
    matches = [match for text in texts if (match := _EITHER.fullmatch(text))]
    parts = {"day-first": "first", "month-first": "second"}
    proofs = {name: match[0] for match in matches for name, part in parts.items() if int(match[part]) > 12}
    differing = [match[0] for match in matches if int(match["first"]) != int(match["second"])]
    if short := [match[0] for match in matches if len(match["year"]) == 2]:
        finding = f"In {short[0]!r} any of the three numbers could be the year, which must come last."
    elif len(proofs) > 1:
        raise DataError(f"The dates mix both orders: {' and '.join(map(repr, proofs.values()))}. Write them one way.")
    elif matches and any(map(_YEAR_FIRST.fullmatch, texts)):
        finding = (
            f"Some dates are written like {matches[0][0]!r}, and others year first. A spreadsheet that converted only "
            "some of them may have swapped their day and month; check those."
        )
    elif differing and not proofs:
        finding = f"In {differing[0]!r} the day or the month may come first."
    else:
        return next(iter(proofs), "day-first")
    doubts.ask(finding, {f"the {name[:-6]} comes first": Remedy(order=name) for name in parts})
    return "month-first" if len({match["second"] for match in matches}) == 1 else "day-first"


def read_date(value: object, order: str | None, where: str) -> pd.Timestamp:
    """Return a date, in universal time if it has a zone. `where` names the cell in errors."""
    if isinstance(value, date | np.datetime64):
        return _without_zone(pd.Timestamp(value))
    text = f"{value:.15g}" if isinstance(value, float) else str(value).strip()
    if DAY_NUMBER.fullmatch(text):
        return _DAY_ZERO + pd.Timedelta(days=float(text))
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        raise DataError(f"{where} is {text[:40]!r}, which is no date. Write it as 2026-03-31.")
    parts = match.groupdict()
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: -1 if order == "month-first" else 1]
    else:
        day, month = parts["day"], parts.get("month") or MONTHS.index(parts["name"].lower()) + 1
    try:
        return _without_zone(
            pd.Timestamp(f"{date(full_year(parts['year']), int(month), int(day))} {parts['clock'] or ''}")
        )
    except ValueError:
        as_read = f" as a {order} date" if "first" in parts and order else ""
        raise DataError(f"{where} is {text!r}, which does not exist{as_read}.") from None


def _without_zone(moment: pd.Timestamp) -> pd.Timestamp:
    return moment if moment.tz is None else moment.tz_convert(None)


def read_dates(column: pd.Series, order: str | None) -> pd.Series:
    """Read a column, each distinct value once. A blank is NaT."""
    if column.dtype.kind == "M":
        return column if column.dt.tz is None else column.dt.tz_convert(None)
    codes, values = pd.factorize(column)
    first_rows = column.index[np.unique(codes, return_index=True)[1][-len(values) :]] if len(values) else []
    dates = [read_date(x, order, f"'{column.name}' in row {row}") for x, row in zip(values, first_rows, strict=True)]
    return pd.Series(pd.DatetimeIndex([*dates, pd.NaT])[codes], column.index, name=column.name)
