"""Read dates. Whether the day or the month comes first is taken from the dates themselves, or asked; never guessed."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date, datetime

import numpy as np
import pandas as pd

from censreg.errors import DataError, warn
from censreg.reading.cells import is_missing

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ T_,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?))?"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_YEAR_FIRST, _DAY_NAME, _NAME_DAY, _EITHER = (
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>(?:19|2\d)\d\d)([-/.]|(?=\d{4}$))(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ _]*{_NAME}[-/ _,]*(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME}[-/ _]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-/ _,]+(?P<year>\d{{4}})",
        r"(?P<first>\d\d?)([-/.])(?P<second>\d\d?)\2(?P<year>\d{4}|\d\d)",
    )
)
_ASK = "Say which comes first, with order='day-first' or order='month-first'; or write dates as 2026-03-31."


def full_year(digits: str) -> int:
    """Read a year of two digits as one from 1969 to 2068, as POSIX does."""
    return int(digits) if len(digits) == 4 else 1969 + (int(digits) - 69) % 100


def settle_order(values: Iterable[object], order: str | None) -> str | None:
    """Return `order`, or else the one that some date proves; None if no date needs one."""
    texts = [value.strip() for value in values if isinstance(value, str)]
    matches = [match for text in texts if (match := _EITHER.fullmatch(text))]
    if matches and any(map(_YEAR_FIRST.fullmatch, texts)):
        warn(
            f"Some dates are written like {matches[0][0]!r}, and others year first. A spreadsheet that converted only "
            "some of them may have swapped their day and month; check those."
        )
    if order is not None or not matches:
        return order
    if short := [match[0] for match in matches if len(match["year"]) == 2]:
        raise DataError(f"In {short[0]!r} any of the three numbers could be the year. If the last is: {_ASK}")
    proofs = {
        name: match[0]
        for match in matches
        for name, part in (("day-first", "first"), ("month-first", "second"))
        if int(match[part]) > 12
    }
    if len(proofs) > 1:
        raise DataError(
            f"The dates mix both orders: {' and '.join(map(repr, proofs.values()))}. Write them all one way."
        )
    return next(iter(proofs), None)


def read_date(value: object, order: str | None, where: str) -> pd.Timestamp:
    """Return a date, or NaT for a blank. `where` names the cell in errors."""
    if pd.isna(value) or (isinstance(value, str) and is_missing(value.strip())):
        return pd.NaT
    if isinstance(value, date | datetime | np.datetime64):
        return pd.Timestamp(value).tz_localize(None)
    text = f"{value:.15g}" if isinstance(value, float) else str(value).strip()
    match = next(filter(None, (form.fullmatch(text) for form in (_YEAR_FIRST, _DAY_NAME, _NAME_DAY, _EITHER))), None)
    if match is None:
        hint = " If it is a spreadsheet's day number, format the column as dates." if text.isdecimal() else ""
        raise DataError(f"{where} is {text[:40]!r}, which is no date. Write it as 2026-03-31.{hint}")
    parts = match.groupdict()
    if "first" in parts:
        if order is None and parts["first"].lstrip("0") != parts["second"].lstrip("0"):
            raise DataError(f"{where} is {text!r}, in which the day or the month may come first. {_ASK}")
        day, month = (parts["first"], parts["second"])[:: -1 if order == "month-first" else 1]
    else:
        day, month = parts["day"], parts.get("month") or MONTHS.index(parts["name"].lower()) + 1
    try:
        return pd.Timestamp(f"{date(full_year(parts['year']), int(month), int(day))} {parts['clock'] or ''}")
    except ValueError:
        as_read = f" as a {order} date" if "first" in parts and order else ""
        raise DataError(f"{where} is {text!r}, which does not exist{as_read}.") from None


def read_dates(column: pd.Series, order: str | None) -> pd.Series:
    """Read a column, each distinct value once."""
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None)
    codes, values = pd.factorize(column)
    first_rows = column.index[np.unique(codes, return_index=True)[1][-len(values) :]] if len(values) else []
    dates = [read_date(x, order, f"'{column.name}' in row {row}") for x, row in zip(values, first_rows, strict=True)]
    return pd.Series(pd.DatetimeIndex([*dates, pd.NaT])[codes], column.index, name=column.name)
