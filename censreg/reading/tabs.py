"""Columns that someone lined up by eye, with as many tabs as each row needed."""

from __future__ import annotations

from collections.abc import Iterator

from censreg.errors import DataError
from censreg.reading.cells import Row, is_value
from censreg.reading.layout import HeaderLine, header_place, is_total
from censreg.reading.text import SAMPLE


def line_up(rows: list[Row], header_line: HeaderLine) -> list[Row]:
    """Take each run of tabs for one, but only if every row then has a value for each name.

    Otherwise an empty cell may be a real blank, and the rows are returned as they are.
    """
    head = rows[:SAMPLE]
    if not any("" in row.cells for row in rows):
        return rows
    try:
        place = header_place([_closed_up(row) for row in head], header_line)
    except DataError:
        return rows
    header = rows[place]
    if _has_an_unnamed_column(header, head[place + 1 :]):
        return rows
    names = _values_in(header)
    short = next((row for row in _data(rows[place + 1 :]) if _values_in(row) != names), None)
    if short is None:
        return [_closed_up(row) for row in rows]
    _refuse_slipped_values(header, head[place + 1 :], short)
    return rows


def _closed_up(row: Row) -> Row:
    return Row(row.line, [cell for cell in row.cells if cell != ""])


def _values_in(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _filled_places(row: Row) -> set[int]:
    return {j for j, cell in enumerate(row.cells) if cell != ""}


def _data(rows: list[Row]) -> Iterator[Row]:
    """Pass over units, comments and totals, which need not fill a row."""
    for row in rows:
        first = next(cell for cell in row.cells if cell != "")
        if any(map(is_value, row.cells)) and not is_total(first):
            yield row


def _has_an_unnamed_column(header: Row, body: list[Row]) -> bool:
    """Spot a regular grid with a column that is always filled but has no name, such as the index that pandas writes."""
    unnamed = set(range(len(header.cells))) - _filled_places(header)
    for row in _data(body):
        if len(row.cells) != len(header.cells):
            return False
        unnamed &= _filled_places(row)
    return bool(unnamed)


def _refuse_slipped_values(header: Row, body: list[Row], short: Row) -> None:
    """Refuse a file that is lined up by eye and has blanks too, since nothing says which value is missing."""
    named = _filled_places(header)
    for row in _data(body):
        filled = _filled_places(row)
        if len(row.cells) != len(header.cells) and len(filled) == len(named) and filled != named:
            raise DataError(
                f"Line {row.line} seems to be lined up with extra tabs, but line {short.line} has "
                f"{_values_in(short)} values for {len(named)} names. Put one tab between values, or write NA in "
                "each blank."
            )
