"""Find the header and the data among titles, units, comments and totals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TypeAlias

import numpy as np
import pandas as pd

from censreg.errors import DataError
from censreg.numerics import Array
from censreg.reading.cells import Cell, Row, column_key, is_missing, is_number, is_text, is_value
from censreg.reading.recognition.headers import STANDARD_NAMES, is_usual
from censreg.reading.text import SAMPLE

#: The line of the header; or a test of a row's cells, from a caller that knows what headers to expect; or None.
HeaderLine: TypeAlias = int | Callable[[list[str]], bool] | None

_UNIT = re.compile(
    r"|[-:=#%\u2013\u2014]+|\(.*\)|\[.*\]|[mk\u00b5\u03bc]?(s|m|v|a|w|n|g|pa|hz)|\u00b0?[cfk]|h|d|mi|mpa|psi|rpm|pcs"
    r"|(sec|second|min|minute|hr|hour|day|week|month|year|yr|cycle|mile|unit|count|piece|volt)s?",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|median)\s*:?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"\* ?\w|.*: |(\S+ ){2}")
#: A digit that starts a word, as in "about 3"; the digit of "x1" is part of a name.
_LOOSE_DIGIT = re.compile(r"(?<![^\W_])\d")


@dataclass
class Table:
    """Named columns of cells, before they are given types.

    Attributes
    ----------
    columns : dict
        The cells of each column; but see `codes` and `parsed`.
    lines : list or array of int
        The line of the file, or the row of the sheet, that each row came from.
    header_line : int
    places : dict
        The position of each column in the file, from 0.
    delimiter : str or None
        What separates the cells of a text file; None for a sheet.
    notes : list of str
        What the user should be warned of.
    faults : dict
        Why a column cannot be used, for each one that cannot.
    codes : dict
        For a long column that lists its cells without most repeats, in order: which of them is on each row.
    parsed : dict
        For a long column that lists only its first and last cells: the value on each row.
    """

    columns: dict[str, list[Cell]]
    lines: list[int] | Array
    header_line: int = 0
    places: dict[str, int] = field(default_factory=dict)
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    codes: dict[str, Array] = field(default_factory=dict)
    parsed: dict[str, Array | pd.Series] = field(default_factory=dict)

    def lines_of(self, name: str) -> list[int]:
        """Return the line of each cell that a column lists."""
        if name not in self.codes:
            return list(self.lines[: len(self.columns[name])])
        highest_so_far = np.maximum.accumulate(self.codes[name])
        return np.asarray(self.lines)[np.searchsorted(highest_so_far, np.arange(highest_so_far[-1] + 1))].tolist()

    def on_each_row(self, name: str, values: Array) -> Array:
        """Spread values, one for each cell that a column lists, over the rows."""
        return values[self.codes[name]] if name in self.codes else values


def find_table(rows: list[Row], header_line: HeaderLine, delimiter: str | None) -> Table:
    """Arrange rows as a table; `delimiter` is None for the rows of a sheet."""
    place = header_place(rows, header_line)
    header = rows[place]
    numeric = _numeric_columns(rows[:SAMPLE])
    notes = []
    if header_line is None or callable(header_line):
        above = [line for line, cells in rows[:place] if len(cells) > 1 and all(map(is_number, cells))]
        if above:
            notes.append(f"Line {above[0]} holds numbers above the header, and was left out.")
    body = [row for row in rows[place + 1 :] if not _is_comment(row, numeric)]
    notes += _trim(body, numeric)
    if not body:
        raise DataError(f"There are no rows of data below the header in line {header.line}.")
    _check_rows(header, body, from_sheet=delimiter is None)

    every_column = zip_longest(header.cells, *(row.cells for row in body), fillvalue="")
    filled = {j: column for j, column in enumerate(every_column) if any(cell != "" for cell in column)}
    names = column_names({j: str(column[0]) for j, column in filled.items()}, f"line {header.line}")
    columns = {names[j]: list(column[1:]) for j, column in filled.items()}
    places = {name: j for j, name in names.items()}
    return Table(columns, [row.line for row in body], header.line, places, delimiter, notes)


def header_place(rows: list[Row], header_line: HeaderLine) -> int:
    """Return the position in `rows` of the header: the line given, one that passes the test, or else the likeliest."""
    if not rows:
        raise DataError("It is empty.")
    if header_line is None:
        return _find_header(rows[:SAMPLE])
    if callable(header_line):
        filled = [[str(cell) for cell in row.cells if cell != ""] for row in rows[:SAMPLE]]
        passing = [place for place, cells in enumerate(filled) if header_line(cells)]
        # A title or a detail such as "Units, pcs" can pass too. Otherwise the first is taken, lest a table be skipped.
        wide = [place for place in passing if len(filled[place]) > 2]
        return (wide or passing)[0] if passing else _find_header(rows[:SAMPLE])
    for place, row in enumerate(rows):
        if row.line == header_line:
            return place
    raise DataError(f"header_line is {header_line!r}, but there is no such line, or it is blank.")


def is_total(cell: Cell) -> bool:
    """Whether a cell labels a total, or another summary of the rows above."""
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None


def _check_rows(header: Row, body: list[Row], *, from_sheet: bool) -> None:
    """Refuse a second header and, in a text file, a row longer than the header, which was split wrongly."""
    width = len(header.cells)
    for line, cells in body:
        if cells == header.cells:
            raise DataError(f"Line {line} repeats the header. Keep one table, with a column that names the groups.")
        if not from_sheet and any(cells[width:]):
            raise DataError(
                f"Line {line} has {len(cells)} values, but the header in line {header.line} has {width}. Name every "
                "column and quote values that hold the delimiter, or give the delimiter."
            )


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Find the columns that hold mostly numbers; titles weigh little, since the later half of the rows decides."""
    for part in (rows[len(rows) // 2 :], rows):
        columns = zip_longest(*(row.cells for row in part), fillvalue="")
        counts = [(sum(map(is_value, column)), sum(map(is_text, column))) for column in columns]
        numeric = [j for j, (numbers, words) in enumerate(counts) if numbers >= max(words, 1)]
        if numeric:
            return numeric
    return []


def _under(row: Row, columns: list[int]) -> list[Cell]:
    return [row.cells[j] for j in columns if j < len(row.cells)]


def _words_under(row: Row, columns: list[int]) -> int:
    return sum(map(is_text, _under(row, columns)))


def _is_data(row: Row, numeric: list[int]) -> bool:
    return any(map(is_value, _under(row, numeric))) and not _words_under(row, numeric)


def _is_units(row: Row) -> bool:
    return all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in row.cells)


def _is_comment(row: Row, numeric: list[int]) -> bool:
    first = row.cells[0]
    if not isinstance(first, str) or not first.startswith("#") or is_missing(first):
        return False
    return (first.startswith("# ") or not any(row.cells[1:])) and not _is_data(row, numeric)


def _standard_names(row: Row) -> int:
    return sum(column_key(cell.lstrip("#")) in STANDARD_NAMES for cell in row.cells if isinstance(cell, str))


def _usual_names(row: Row) -> int:
    """Count the headers that other programs write, such as Hours and State; a row of units has none."""
    return 0 if _is_units(row) else sum(is_usual(cell) for cell in row.cells if isinstance(cell, str))


def _find_header(rows: list[Row]) -> int:
    """Choose among the rows of words that stand over the numbers."""
    numeric = _numeric_columns(rows)
    if not numeric:
        return max(range(len(rows)), key=lambda place: (_standard_names(rows[place]), len(rows[place].cells), -place))
    candidates: list[int] = []
    for place, row in enumerate(rows):
        has_numbers = any(map(is_number, _under(row, numeric)))
        if _words_under(row, numeric) and (_standard_names(row) > 1 or not has_numbers):
            candidates.append(place)
        elif candidates and _is_data(row, numeric):
            # "Voltage, 34" in a block of details can pass for data; a header further down then shows that it is not.
            below = [other for other in rows[place:] if _words_under(other, numeric) == len(numeric)]
            if not _holds_a_better_header(below, [rows[i] for i in candidates]):
                break
    else:
        if not candidates or (candidates[0] > 0 and _is_data(rows[0], numeric)):
            raise DataError(
                f"There is no header above the numbers in line {rows[0].line}. Add a line that names the columns, such "
                "as time,status."
            )
    return max(candidates, key=lambda place: _merit(rows, place, numeric))


def _holds_a_better_header(below: list[Row], above: list[Row]) -> bool:
    if any(map(_standard_names, above)):
        return False
    if any(map(_standard_names, below)):
        return True
    return any(_usual_names(row) > 1 for row in below) and not any(_usual_names(row) > 1 for row in above)


def _merit(rows: list[Row], place: int, numeric: list[int]) -> tuple[int, ...]:
    """Rank a row as the header. Each entry settles the ties left by those before it."""
    row = rows[place]
    holds_values = any(_LOOSE_DIGIT.search(str(cell)) for cell in row.cells)
    after_gap = place > 0 and row.line > rows[place - 1].line + 1
    may_be_units = _is_units(row) and not after_gap
    several_usual = _usual_names(row) > 1
    return _words_under(row, numeric), _standard_names(row), several_usual, not holds_values, not may_be_units, place


def _trim(body: list[Row], numeric: list[int]) -> list[str]:
    """Take units off the top of the rows, and totals and footnotes off the bottom; return notes of what went."""
    notes = []
    while numeric and body and (_is_units(body[0]) or _is_words(body[0], numeric)):
        if not _words_under(body[0], numeric) and _has_a_label_of(body[0], body[1:SAMPLE]):
            break  # a failure, F, whose time is missing, and not degrees Fahrenheit
        row = body.pop(0)
        if not _is_units(row):
            notes.append(f"Line {row.line} ({_shown(row)}) holds no numbers, and was left out.")
    while len(body) > 1 and _ends_in_a_footer(body):
        row = body.pop()
        notes.append(f"Line {row.line} ({_shown(row)}) was taken for a total or a footnote, and left out.")
    return notes


def _has_a_label_of(row: Row, others: list[Row]) -> bool:
    """Whether a row could be data: it has a status, or a word that others have in the same column."""
    for j, cell in enumerate(row.cells):
        column = {str(other.cells[j]).lower() for other in others if j < len(other.cells)}
        if is_text(cell) and (str(cell).lower() in column or (len(str(cell)) == 1 and column & {"f", "s", "c"})):
            return True
    return False


def _is_words(row: Row, numeric: list[int]) -> bool:
    has_digits = any(re.search(r"\d", str(cell)) for cell in _under(row, numeric))
    return _words_under(row, numeric) > 0 and not has_digits


def _ends_in_a_footer(body: list[Row]) -> bool:
    last = body[-1]
    first, *others = (cell for cell in last.cells if cell != "")
    if not is_text(first):
        return False
    is_footnote = not others and len(body[0].cells) > 1 and _FOOTNOTE.match(str(first)) is not None
    # "Mean" may also be an ordinary label, but then the rows above have it too.
    return (is_total(first) or is_footnote) and all(row.cells[0] != last.cells[0] for row in body[:-1])


def _shown(row: Row) -> str:
    return repr(next(str(cell) for cell in row.cells if cell != "")[:40])


def column_names(headers: dict[int, str], where: str) -> dict[int, str]:
    """Spell the headers alike. Those that differ in case alone, such as T and t, keep it."""
    if 0 in headers:
        headers = headers | {0: headers[0].removeprefix("# ")}
    headers = {j: text or unnamed(j) for j, text in headers.items()}
    keys = Counter(map(column_key, headers.values()))
    names = {j: column_key(text) if keys[column_key(text)] == 1 else text for j, text in headers.items()}
    name, count = Counter(names.values()).most_common(1)[0]
    if count > 1:
        raise DataError(f"{count} columns in {where} are called {name!r}. Rename or remove all but one.")
    return names


def unnamed(place: int) -> str:
    """Return the name of a column that has no header."""
    return f"column_{place + 1}"
