"""From a warranty table (a Nevada chart) of units shipped against returns by month, to life data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.data.columns import to_floats
from censreg.errors import DataError, warn
from censreg.numerics import Array
from censreg.reading.field.dates import MONTHS, full_year, read_date, settle_order
from censreg.reading.field.source import Source, names_a_column, read_source
from censreg.reading.layout import is_total
from censreg.reading.recognition import headers

_SHIPPED = re.compile("ship|sold|sales|produc|built|deliver|install|quantity|qty|units|volume|count")
_NAMED_MONTH = re.compile(rf"(?P<name>{'|'.join(MONTHS)})[a-z]*[\W_]*(?P<year>\d{{4}}|\d\d)?")
_NUMBERED_MONTHS = (
    re.compile(r"(?P<year>(19|20)\d\d)[-/._m]?(?P<month>\d\d?)"),
    re.compile(r"(?P<month>\d\d?)[-/._](?P<year>(19|20)\d\d)"),
)
_NUMBER = re.compile(r"(?:month|mis|age|week|period|m)?[ _]*(\d{1,3})(?:\.0+)?")
#: With fewer months than this, taking their numbers for exact ages distorts the fit.
_MANY_MONTHS = 12


def read_warranty_table(
    source: Source, *, shipped: str | None = None, ages: str | None = None, order: str | None = None, **options: object
) -> pd.DataFrame:
    """Turn a table of units shipped against returns by month into life data, with ages in months.

    Each row is a lot: its month, the units shipped, and then its returns. The columns of returns are calendar months,
    blank before the lot was shipped; or months in service, 1, 2, 3 and so on, blank where the lot is too young.

    Parameters
    ----------
    source : str, path, DataFrame or mapping
        A CSV, TSV or xlsx file, or a frame, which is not changed.
    shipped : str, optional
        The column of units shipped. By default it is found by a name such as "Shipped" or "Sales".
    ages : {"exact", "interval"}, optional
        "exact", the default, gives a return in a lot's k-th month the age k. "interval" gives it an age between k - 1
        and k, which is more faithful when the months are few.
    order : {"day-first", "month-first"}, optional
        How to read months that are written as dates, such as 01/04/2026.
    **options
        For a file, those of `read_table`.

    Returns
    -------
    DataFrame
        With `time` and `event`, or `lower` and `upper`; then `count`, and the `lot`.

    Examples
    --------
    >>> import censreg as cs
    >>> table = {"Month": ["Jan 2026", "Feb 2026"], "Shipped": [100, 80], "Feb 2026": [3, None], "Mar 2026": [5, 2]}
    >>> cs.read_warranty_table(table, ages="exact")
       time  event  count       lot
    0     1      1      3  Jan 2026
    1     2      1      5  Jan 2026
    2     2      0     92  Jan 2026
    3     1      1      2  Feb 2026
    4     1      0     78  Feb 2026
    """
    for name, value, choices in (("ages", ages, ("exact", "interval")), ("order", order, ("day-first", "month-first"))):
        if value is not None:
            one_of(name, value, choices)
    frame = read_source(source, options, lambda cells: len(cells) > 1 and names_a_column(cells, shipped, _SHIPPED))
    size_name = _shipped_column(frame, shipped)
    lots, frame = _lots(frame, size_name)
    size = _counts(frame[size_name], lots, allows_blanks=False)
    names = [name for name in frame if name != size_name and not is_total(name.partition("_")[0].partition(" ")[0])]
    if not names:
        raise DataError("The table has no columns of returns. Give each month a column, after the units shipped.")
    returns = np.column_stack([_counts(frame[name], lots, allows_blanks=True) for name in names])
    age = _ages(lots, names, returns, order)
    returned = np.nansum(returns, axis=1)
    if (returned > size).any():
        row = np.argmax(returned > size)
        raise DataError(
            f"The lot {lots[row]} has {returned[row]:g} returns of {size[row]:g} units. Each cell must hold the "
            "returns of one month, not their running total."
        )
    data = _life_data(lots, age, np.nan_to_num(returns), size - returned)
    if ages == "interval":
        failed = data.pop("event") == 1
        time = data.pop("time").astype(float)
        return pd.concat([(time - failed).rename("lower"), time.where(failed, np.inf).rename("upper"), data], axis=1)
    if ages is None and age.max() < _MANY_MONTHS:
        warn(
            f"A return in a lot's k-th month was given the age k. With only {age.max()} months, that makes wear-out "
            "look stronger than it is. Give ages='interval' to allow for it, or ages='exact' to keep this."
        )
    return data


def _shipped_column(frame: pd.DataFrame, given: str | None) -> str:
    if given is not None and (name := headers.named_column(frame, given, "shipped")) is not None:
        return name
    numbers = [name for name in frame if frame[name].dtype.kind in "iuf"]
    found = [
        name for name in numbers if _SHIPPED.search(headers.bare(name)) and not re.search("month|date", name.lower())
    ]
    if len(found) != 1:
        raise DataError(f"Name the column of units shipped, in shipped=. The columns are {list(frame)[:30]}.")
    return found[0]


def _lots(frame: pd.DataFrame, size_name: str) -> tuple[Array, pd.DataFrame]:
    """Return the lots' labels, from the first other column or else from the index, and the rest of the table."""
    first = next((name for name in frame if name != size_name), size_name)
    in_index = not pd.api.types.is_integer_dtype(frame.index)
    labels = pd.Series(frame.index if in_index else frame[first].to_numpy())
    kept = ~labels.map(is_total).to_numpy(dtype=bool)
    return labels[kept].to_numpy(dtype=object), (frame if in_index else frame.drop(columns=first))[kept]


def _counts(column: pd.Series, lots: Array, *, allows_blanks: bool) -> Array:
    values = to_floats(
        column, str(column.name), "A warranty table holds the lot, the units shipped, and returns alone."
    )
    wrong = ~((values >= 0) & (values % 1 == 0)) & ~(np.isnan(values) & allows_blanks)
    if wrong.any():
        row = np.argmax(wrong)
        raise DataError(f"'{column.name}' is {values[row]:g} for the lot {lots[row]}, which is no number of units.")
    return values


def _ages(lots: Array, names: Sequence[str], returns: Array, order: str | None) -> Array:
    """Return each cell's month in service, from 1; 0 or less where the lot was not watched."""
    numbers = [_NUMBER.fullmatch(name.lower()) for name in names]
    filled = ~np.isnan(returns)
    if not all(numbers):
        months = _months([*lots, *names], len(lots), order)
        shipped, columns = months[: len(lots)], months[len(lots) :]
    else:
        columns = np.array([int(number[1]) for number in numbers if number])
        lot_numbers = [_NUMBER.fullmatch(str(lot).lower()) for lot in lots]
        if filled[:, 0].all() or not all(lot_numbers):
            return _by_month_in_service(lots, names, columns, filled)
        shipped = np.array([int(number[1]) for number in lot_numbers if number])
    _require_consecutive(names, columns)
    age = columns - shipped[:, None]
    age += (returns[age == 0] > 0).any()  # then the month of shipping is the first in service
    if (early := (age < 1) & (returns > 0)).any():
        row, column = np.argwhere(early)[0]
        raise DataError(f"The lot {lots[row]} has returns in '{names[column]}', before it was shipped.")
    if (age[:, 0] > 1).any():
        oldest = lots[age[:, 0].argmax()]
        raise DataError(f"The returns start in '{names[0]}', so the first months of the lot {oldest} are missing.")
    return age


def _by_month_in_service(lots: Array, names: Sequence[str], columns: Array, filled: Array) -> Array:
    _require_consecutive(names, columns)
    if columns[0] > 1:
        raise DataError(f"Months in service start at 0 or 1, not at '{names[0]}'.")
    gaps = (filled[:, 1:] & ~filled[:, :-1]).any(axis=1)
    if gaps.any():
        raise DataError(
            f"The lot {lots[np.argmax(gaps)]} has a blank before some of its returns. By months in service, write 0 "
            "for a month without returns, since a blank says that the lot is too young."
        )
    if filled.all() and len(lots) > 1:
        warn(f"Every lot counts as watched for {len(names)} months. Leave blank any that are still to come.")
    return np.where(filled, np.arange(1, len(names) + 1), 0)


def _require_consecutive(names: Sequence[str], columns: Array) -> None:
    for (before, after), step in zip(pairwise(names), np.diff(columns), strict=True):
        if step != 1:
            raise DataError(f"The column '{after}' follows '{before}'. Give every month a column, in order.")


def _months(labels: Sequence[object], lots: int, order: str | None) -> Array:
    """Number the months of the lots, then of the columns. Without years, both run forward from the first lot."""
    order = settle_order(labels, order)
    years, months = map(np.array, zip(*(_year_and_month(label, order) for label in labels), strict=True))
    if years.all():
        return 12 * years + months
    if years.any():
        raise DataError("Some months have a year, and others none. Write them all as 2026-03.")
    runs = [np.append(months[0], run) for run in np.split(months, [lots])]
    return np.concatenate([np.cumsum(np.diff(run) % 12) for run in runs])


def _year_and_month(label: object, order: str | None) -> tuple[int, int]:
    """The year is 0 if it is not written."""
    text = str(label).strip().lower()
    if match := _NAMED_MONTH.fullmatch(text):
        return full_year(match["year"]) if match["year"] else 0, MONTHS.index(match["name"]) + 1
    for form in _NUMBERED_MONTHS:
        if (match := form.fullmatch(text)) and 1 <= int(match["month"]) <= 12:
            return int(match["year"]), int(match["month"])
    day = read_date(label, order, "A month of the table")
    if day is pd.NaT:
        raise DataError("A lot has no month. Give each row the month in which it was shipped.")
    return day.year, day.month


def _life_data(lots: Array, age: Array, returns: Array, survivors: Array) -> pd.DataFrame:
    """List each lot's returns, and then its survivors at the last age that it was watched."""
    time = np.column_stack([age, np.maximum(age.max(axis=1), 0)])
    count = np.column_stack([returns, survivors]).astype(np.int64)
    row, column = np.nonzero(count)
    event = (column < age.shape[1]).astype(int)
    labels = [str(lots[place]).removesuffix(" 00:00:00") for place in row]
    return pd.DataFrame({"time": time[row, column], "event": event, "count": count[row, column], "lot": labels})
