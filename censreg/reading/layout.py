"""Find the header and the data among titles, units, comments and totals."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from censreg.errors import DataError
from censreg.reading.cells import Row, column_key, is_missing, is_number, is_text
from censreg.reading.text import SAMPLE

#: Headers that mark a life table.
USUAL_NAMES = {"time", "removed", "failed", "event", "group", "lower", "upper", "entry"}
_UNIT = re.compile(
    r"|[-:=#%\u2013\u2014]+|\(.*\)|\[.*\]|[mk\u00b5\u03bc]?(s|m|v|a|w|n|g|pa|hz)|\u00b0?[cfk]|h|d|mi|mpa|psi|rpm|pcs"
    r"|(sec|second|min|minute|hr|hour|day|week|month|year|yr|cycle|mile|unit|count|piece|volt)s?",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|median)\s*:?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"\* ?\w|.*: |(\S+ ){2}")


@dataclass(frozen=True)
class Table:
    """Named columns of cells, the line of each row, and what the user should hear about."""

    columns: dict[str, list[Any]]
    lines: list[int]
    notes: list[str]


def find_table(rows: list[Row], header_line: int | None, *, from_sheet: bool) -> Table:
    """Arrange rows as a table. In a text file, unlike a sheet, a row longer than the header was split wrongly."""
    if not rows:
        raise DataError("It is empty.")
    numeric = _numeric_columns(rows[:SAMPLE])
    if header_line is None:
        place = _find_header(rows[:SAMPLE], numeric)
    elif (place := next((i for i, row in enumerate(rows) if row.line == header_line), -1)) < 0:
        raise DataError(f"header_line is {header_line!r}, but there is no such line, or it is blank.")
    header, notes = rows[place], []
    if header_line is None:
        above = [line for line, cells in rows[:place] if len(cells) > 1 and all(map(is_number, cells))]
        notes += [f"Line {line} holds numbers above the header, and was left out." for line in above[:1]]
    body = [row for row in rows[place + 1 :] if not _is_comment(row, numeric)]
    _trim(body, numeric, notes)
    if not body:
        raise DataError(f"There are no rows of data below the header in line {header.line}.")
    width = len(header.cells)
    for line, cells in body:
        if cells == header.cells:
            raise DataError(f"Line {line} repeats the header. Keep one table, with a column that names the groups.")
        if not from_sheet and any(cells[width:]):
            raise DataError(
                f"Line {line} has {len(cells)} values, but the header in line {header.line} has {width}. Name every "
                "column and quote values that hold the delimiter, or give the delimiter."
            )
    columns = zip_longest(header.cells, *(row.cells for row in body), fillvalue="")
    filled = {j: column for j, column in enumerate(columns) if any(cell != "" for cell in column)}
    names = _names({j: str(column[0]) for j, column in filled.items()}, header.line)
    return Table({names[j]: list(column[1:]) for j, column in filled.items()}, [row.line for row in body], notes)


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Find the columns that hold mostly numbers; titles weigh little, since the later half of the rows decides."""
    for part in (rows[len(rows) // 2 :], rows):
        columns = zip_longest(*(row.cells for row in part), fillvalue="")
        counts = [(sum(map(is_number, column)), sum(map(is_text, column))) for column in columns]
        if numeric := [j for j, (numbers, words) in enumerate(counts) if numbers >= max(words, 1)]:
            return numeric
    return []


def _under(row: Row, columns: list[int]) -> list[Any]:
    return [row.cells[j] for j in columns if j < len(row.cells)]


def _is_data(row: Row, numeric: list[int]) -> bool:
    cells = _under(row, numeric)
    return any(map(is_number, cells)) and not any(map(is_text, cells))


def _is_units(row: Row) -> bool:
    return all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in row.cells)


def _is_comment(row: Row, numeric: list[int]) -> bool:
    first = row.cells[0]
    is_marked = isinstance(first, str) and first.startswith("#") and not is_missing(first)
    return is_marked and (first.startswith("# ") or not any(row.cells[1:])) and not _is_data(row, numeric)


def _find_header(rows: list[Row], numeric: list[int]) -> int:
    """Choose among the rows of words that stand over the numbers."""

    def usual(row: Row) -> int:
        return sum(column_key(cell.lstrip("#")) in USUAL_NAMES for cell in row.cells if isinstance(cell, str))

    def merit(place: int) -> tuple[int, int, bool, bool, int]:
        row = rows[place]
        is_value = any(re.search(r"(?<![^\W_])\d", str(cell)) for cell in row.cells)  # such as "about 3"
        after_gap = place > 0 and row.line > rows[place - 1].line + 1
        return sum(map(is_text, _under(row, numeric))), usual(row), not is_value, after_gap or not _is_units(row), place

    if not numeric:
        return max(range(len(rows)), key=lambda place: (usual(rows[place]), len(rows[place].cells), -place))
    candidates: list[int] = []
    for place, row in enumerate(rows):
        cells = _under(row, numeric)
        if any(map(is_text, cells)) and (usual(row) > 1 or not any(map(is_number, cells))):
            candidates.append(place)
        elif candidates and _is_data(row, numeric):
            # "Voltage, 34" in a block of details can pass for data; a header further down then shows that it is not.
            header_below = any(usual(other) and _over(other, numeric) for other in rows[place:])
            if not header_below or any(usual(rows[i]) for i in candidates):
                return max(candidates, key=merit)
    if not candidates or (candidates[0] > 0 and _is_data(rows[0], numeric)):
        raise DataError(f"There is no header above the numbers in line {rows[0].line}. Add one, such as time,removed.")
    return max(candidates, key=merit)


def _over(row: Row, numeric: list[int]) -> bool:
    return sum(map(is_text, _under(row, numeric))) == len(numeric)


def _trim(body: list[Row], numeric: list[int], notes: list[str]) -> None:
    """Take units off the top of the rows, and totals and footnotes off the bottom."""

    def is_words(row: Row) -> bool:
        cells = _under(row, numeric)
        return any(map(is_text, cells)) and not any(re.search(r"\d", str(cell)) for cell in cells)

    def is_footer(row: Row) -> bool:
        first, *others = (cell for cell in row.cells if cell != "")
        if not is_text(first):
            return False
        return bool(_TOTAL.fullmatch(first)) or (not others and len(body[0].cells) > 1 and bool(_FOOTNOTE.match(first)))

    while numeric and body and (_is_units(body[0]) or is_words(body[0])):
        if not _is_units(row := body.pop(0)):
            notes.append(f"Line {row.line} ({_shown(row)}) holds no numbers, and was left out.")
    # "Mean" may also be an ordinary label, but then the rows above have it too.
    while len(body) > 1 and is_footer(body[-1]) and all(row.cells[0] != body[-1].cells[0] for row in body[:-1]):
        row = body.pop()
        notes.append(f"Line {row.line} ({_shown(row)}) was taken for a total or a footnote, and left out.")


def _shown(row: Row) -> str:
    return repr(next(cell for cell in row.cells if cell != "")[:40])


def _names(headers: dict[int, str], line: int) -> dict[int, str]:
    """Spell the headers alike. Those that differ in case alone, such as T and t, keep it."""
    headers = {j: (text.removeprefix("# ") if j == 0 else text) or f"column_{j + 1}" for j, text in headers.items()}
    keys = Counter(map(column_key, headers.values()))
    names = {j: column_key(text) if keys[column_key(text)] == 1 else text for j, text in headers.items()}
    name, count = Counter(names.values()).most_common(1)[0]
    if count > 1:
        raise DataError(f"{count} columns in line {line} are called {name!r}. Rename or remove all but one.")
    return names
