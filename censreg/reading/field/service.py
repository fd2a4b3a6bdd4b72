"""From dates in service and of failure to ages."""

from __future__ import annotations

import re
from functools import partial

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.errors import DataError, warn
from censreg.reading.field.dates import read_date, read_dates, settle_order
from censreg.reading.field.source import Source, names_a_column, read_source
from censreg.reading.recognition import headers

_DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
#: For each argument, what the header of its column holds, once it is reduced to letters and digits.
_HEADERS = {
    "in_service": re.compile("inservice|install|commission|start|ship|sold|sale|purchas|deliver|activat"),
    "failed_on": re.compile("fail|return|claim|repair|broke"),
    "retired_on": re.compile("retire|scrap|withdraw|decommission|outofservice|removed|removal"),
}
_LOOKS_LIKE_A_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d|[a-z]{3}.*\d\d$|^(19|20)\d{6}", re.IGNORECASE)


def read_service_dates(
    source: Source,
    as_of: object,
    *,
    in_service: str | None = None,
    failed_on: str | None = None,
    retired_on: str | None = None,
    unit: str = "days",
    order: str | None = None,
    **options: object,
) -> pd.DataFrame:
    """Turn a list of units, with their dates in service and of failure, into life data.

    The list must hold the units that have not failed too, with a blank date of failure.

    Parameters
    ----------
    source : str, path, DataFrame or mapping
        A CSV, TSV or xlsx file, or a frame, which is not changed.
    as_of : date or str
        The day up to which failures are known, such as "2026-06-30".
    in_service, failed_on : str, optional
        The columns of dates. By default they are found by names such as "Installed" and "Failure date".
    retired_on : str, optional
        The column of the dates at which units left service without failing, if there is one; or "none".
    unit : {"days", "hours", "weeks", "months", "years"}
        Of the ages. A year has 365.25 days, and a month a twelfth of that.
    order : {"day-first", "month-first"}, optional
        How to read a date such as 03/04/2026. It is needed unless some date, such as 25/04/2026, proves it.
    **options
        For a file, those of `read_table`.

    Returns
    -------
    DataFrame
        With `time`, `event` (1 for a failure), and the columns that are not these dates.

    Examples
    --------
    >>> import censreg as cs
    >>> units = {"Installed": ["01/03/2026", "15/03/2026"], "Failed": ["11/03/2026", None]}
    >>> cs.read_service_dates(units, as_of="2026-03-31").to_dict("list")
    {'time': [10.0, 16.0], 'event': [1, 0]}
    """
    days_in_a_unit = _DAYS_IN[one_of("unit", unit, _DAYS_IN)]
    if order is not None:
        one_of("order", order, ("day-first", "month-first"))
    frame = read_source(source, options, partial(_is_header, given={"in_service": in_service, "failed_on": failed_on}))
    names = _date_columns(frame, {"in_service": in_service, "failed_on": failed_on, "retired_on": retired_on})
    # The as-of date is typed apart from the table, so the table's order proves nothing about it.
    end = read_date(as_of, settle_order([as_of], order), "as_of")
    if end is pd.NaT:
        raise DataError("Give the day up to which failures are known, as in as_of='2026-06-30'.")
    order = settle_order((value for name in names.values() for value in frame[name].unique()), order)
    start, failure, *retired = (read_dates(frame[name], order) for name in names.values())
    _check_dates(start, [failure, *retired])
    last_seen = retired[0].where(retired[0] < end, end) if retired else pd.Series(end, frame.index)
    failed = failure < end.normalize() + pd.Timedelta(days=1)
    if retired and (late := failed & (failure > retired[0])).any():
        raise DataError(f"The unit in row {late.idxmax()} failed after '{retired[0].name}'. Correct one of the dates.")
    days = (failure.where(failed, last_seen) - start) / pd.Timedelta(days=1)
    _question_outcomes(failure, failed, days, end)
    time = days.mask(failed & (days == 0), 0.5) / days_in_a_unit
    others = frame.drop(columns=list(names.values()))
    for name in headers.find_columns(others, ["time", "event"]).values():
        raise DataError(f"The table has a column '{name}' already, which the result would hide. Rename it.")
    result = others.assign(time=time, event=failed.astype(int))[["time", "event", *others]]
    return result[(days >= 0).to_numpy()]


def _is_header(cells: list[str], given: dict[str, str | None]) -> bool:
    """Whether a row names both columns of dates."""
    return len(cells) > 1 and all(names_a_column(cells, name, _HEADERS[role]) for role, name in given.items())


def _date_columns(frame: pd.DataFrame, given: dict[str, str | None]) -> dict[str, str]:
    """Return the column for each argument; "retired_on" may have none."""
    names = {role: headers.named_column(frame, name, role) for role, name in given.items() if name is not None}
    # "Out of service" and "Decommissioned" must be taken before the names that they hold.
    for role in reversed(_HEADERS):
        if role in names:
            continue
        found = [name for name in frame if _HEADERS[role].search(headers.bare(name)) and name not in names.values()]
        found = [name for name in found if _holds_dates(frame[name])] or ([] if role == "retired_on" else found)
        if len(found) > 1:
            raise DataError(f"Say which column to use: {' or '.join(f'{role}={name!r}' for name in found)}.")
        names[role] = found[0] if found else None
    for role, what in (("in_service", "went into service"), ("failed_on", "failed")):
        if names[role] is None:
            raise DataError(f"Name the column of the dates on which units {what}, in {role}=. There are {list(frame)}.")
    return {role: name for role in _HEADERS if (name := names[role]) is not None}


def _holds_dates(column: pd.Series) -> bool:
    return any(_LOOKS_LIKE_A_DATE.search(str(value)) for value in column.dropna().iloc[:20])


def _check_dates(start: pd.Series, ends: list[pd.Series]) -> None:
    if start.hasnans:
        raise DataError(
            f"'{start.name}' is blank in row {start.isna().idxmax()}. Every unit needs its date in service."
        )
    for end in ends:
        if (early := end < start).any():
            raise DataError(
                f"In row {early.idxmax()}, '{end.name}' lies before '{start.name}' ({early.sum()} such rows). Are the "
                "columns swapped, or the day and the month?"
            )


def _question_outcomes(failure: pd.Series, failed: pd.Series, days: pd.Series, end: pd.Timestamp) -> None:
    if not (days >= 0).any():
        raise DataError(f"No unit was in service by the as-of date, {end:%Y-%m-%d}.")
    doubts = {
        f"went into service after {end:%Y-%m-%d}, and were left out": days < 0,
        f"failed after {end:%Y-%m-%d}, and count as running on that day": failure.notna() & ~failed & (days >= 0),
        "failed on their first day, and were given the age of half a day": failed & (days == 0),
    }
    for what, rows in doubts.items():
        if np.any(rows):
            warn(f"{rows.sum()} row(s), such as row {rows.idxmax()}, {what}.")
    if failed.all():
        warn("Every unit has failed. If the table lists returns alone, lives will be too short: add the other units.")
