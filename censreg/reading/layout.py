"""A grid of cells, and the header in it, among titles, details and units."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from censreg.errors import DataError, Remedy
from censreg.reading.cells import Cell, Row, column_key, is_datum, is_text
from censreg.reading.recognition.headers import STANDARD_NAMES, is_usual

#: Rows that are looked at to find the delimiter and the header.
SAMPLE = 300
_UNIT = re.compile(
    r"|[-:=#%\u2013\u2014]+|\(.*\)|\[.*\]|[mk\u00b5\u03bc]?(s|m|v|a|w|n|g|pa|hz)|\u00b0?[cfk]|h|d|mi|mpa|psi|rpm|pcs"
    r"|(sec|second|min|minute|hr|hour|day|week|month|year|yr|cycle|mile|unit|count|piece|volt)s?",
    re.IGNORECASE,
)
#: A digit that starts a word, as in "about 3"; the digit of "x1" is part of a name.
_LOOSE_DIGIT = re.compile(r"(?<![^\W_])\d")


class Grid:
    """The rows of a sheet that are not blank.

    Attributes
    ----------
    head : list of Row
        The first rows, which show the layout.
    delimiter : str or None
        What separates the cells of a text file.
    notes : list of str
        What the user may like to know of how it was read.
    flaws : dict
        What is wrong with a cell of a workbook, by its line and its place from 0.
    merged : dict
        The range of merged cells that each repeated number came from, likewise.
    """

    delimiter: str | None = None

    def __init__(self, rows: list[Row]) -> None:
        self._all, self.head = rows, rows[:SAMPLE]
        self.notes: list[str] = []
        self.flaws: dict[tuple[int, int], str] = {}
        self.merged: dict[tuple[int, int], str] = {}

    def rows(self) -> list[Row]:
        """Return every row."""
        return self._all

    def body(self, first: Row, decimal: str | None) -> tuple[pd.DataFrame, str | None]:
        """Return the cells from the row `first` on, by line and place, and the decimal mark if it is known."""
        return frame_of([row for row in self._all if row.line >= first.line]), decimal


def frame_of(rows: Sequence[Row]) -> pd.DataFrame:
    """Arrange rows by line and place, with NaN for an empty cell."""
    columns = zip_longest(*(row.cells for row in rows), fillvalue="")
    cells = {j: [np.nan if cell == "" else cell for cell in column] for j, column in enumerate(columns)}
    return pd.DataFrame(cells, [row.line for row in rows], dtype=object).infer_objects()


def find_header(rows: list[Row], header_line: int | None) -> int:
    """Return the position of the header: the line given, or the likeliest row of words that stands over numbers."""
    if not rows:
        raise DataError("It is empty.")
    if header_line is not None:
        for place, row in enumerate(rows):
            if row.line == header_line:
                return place
        raise DataError(f"{Remedy(header_line=header_line)}: there is no such line, or it is blank.")
    numeric = _numeric_columns(rows)
    if not numeric:
        return max(range(len(rows)), key=lambda place: (_standard_names(rows[place]), _filled(rows[place]), -place))
    candidates: list[int] = []
    for place, row in enumerate(rows):
        if _words_under(row, numeric) and (_standard_names(row) > 1 or not any(map(is_datum, _under(row, numeric)))):
            candidates.append(place)
        elif candidates and _is_data(row, numeric):
            # "Voltage, 34" in a block of details can pass for data; a header further down then shows that it is not.
            below = [other for other in rows[place:] if _words_under(other, numeric) == len(numeric)]
            if not _holds_a_better_header(below, [rows[i] for i in candidates], rows[candidates[0] : place + 1]):
                break
    else:
        if not candidates or (candidates[0] > 0 and _is_data(rows[0], numeric) and not is_text(rows[0].cells[0])):
            raise DataError(
                f"There is no header above the numbers in line {rows[0].line}. Add a line that names the columns, such "
                f"as time,status; or, if the names are numbers, give {Remedy(header_line=rows[0].line)}."
            )
    return max(candidates, key=lambda place: _merit(rows, place, numeric))


def rows_of_units(rows: list[Row], header: int) -> list[Row]:
    """Return the rows of units, or of other words, that lie between the header and the numbers."""
    numeric, below = _numeric_columns(rows), rows[header + 1 :]
    for count, row in enumerate(below):
        has_digits = any(re.search(r"\d", str(cell)) for cell in _under(row, numeric))
        is_words = _words_under(row, numeric) > 0 and not has_digits
        # A failure, F, whose time is missing is not degrees Fahrenheit.
        if not numeric or not (is_words or _is_units(row)) or _has_a_label_of(row, below[count + 1 :]):
            return below[:count]
    return below


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Find the columns that hold mostly numbers or dates; titles weigh little, since the later rows decide."""
    for part in (rows[len(rows) // 2 :][-40:], rows):
        columns = zip_longest(*(row.cells for row in part), fillvalue="")
        counts = [(sum(map(is_datum, column)), sum(map(is_text, column))) for column in columns]
        numeric = [j for j, (numbers, words) in enumerate(counts) if numbers >= max(words, 1)]
        if numeric:
            return numeric
    return []


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _under(row: Row, columns: list[int]) -> list[Cell]:
    return [row.cells[j] for j in columns if j < len(row.cells)]


def _words_under(row: Row, columns: list[int]) -> int:
    return sum(map(is_text, _under(row, columns)))


def _is_data(row: Row, numeric: list[int]) -> bool:
    return any(map(is_datum, _under(row, numeric))) and not _words_under(row, numeric)


def _is_units(row: Row) -> bool:
    return all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in row.cells)


def _standard_names(row: Row) -> int:
    return sum(column_key(cell.lstrip("#")) in STANDARD_NAMES for cell in row.cells if isinstance(cell, str))


def _usual_names(row: Row) -> int:
    """Count the headers that other programs write, such as Hours and State; a row of units has none."""
    return 0 if _is_units(row) else sum(is_usual(cell) for cell in row.cells if isinstance(cell, str))


def _holds_a_better_header(below: list[Row], above: list[Row], so_far: list[Row]) -> bool:
    if any(map(_standard_names, above)) or any(_usual_names(row) > 1 for row in above):
        return False
    # Details come in pairs of a name and a value, so a wider row of names below them is the header.
    are_details = max(map(_filled, so_far)) <= 2
    return any(_standard_names(row) or _usual_names(row) > 1 or (are_details and _filled(row) > 2) for row in below)


def _merit(rows: list[Row], place: int, numeric: list[int]) -> tuple[int, ...]:
    """Rank a row as the header. Each entry settles the ties left by those before it."""
    row = rows[place]
    holds_values = any(_LOOSE_DIGIT.search(str(cell)) for cell in row.cells)
    after_gap = place > 0 and row.line > rows[place - 1].line + 1
    may_be_units = _is_units(row) and not after_gap
    several_usual = _usual_names(row) > 1
    return _words_under(row, numeric), _standard_names(row), several_usual, not holds_values, not may_be_units, place


def _has_a_label_of(row: Row, others: list[Row]) -> bool:
    """Whether a row could be data: it has a status, or a word that others have in the same column."""
    for j, cell in enumerate(row.cells):
        column = {str(other.cells[j]).lower() for other in others if j < len(other.cells)}
        if is_text(cell) and (str(cell).lower() in column or (len(str(cell)) == 1 and column & {"f", "s", "c"})):
            return True
    return False


def column_names(headers: dict[int, str]) -> dict[int, str]:
    """Spell the headers alike. Those that differ in case alone, as T and t, keep it; a second "note" is "note_2"."""
    headers = {j: (text.removeprefix("# ") if j == 0 else text) or f"column_{j + 1}" for j, text in headers.items()}
    spellings = Counter(map(column_key, set(headers.values())))
    names: dict[int, str] = {}
    for j, text in headers.items():
        name = stem = column_key(text) if spellings[column_key(text)] == 1 else text
        copies = 1
        while name in names.values():
            copies += 1
            name = f"{stem}_{copies}"
        names[j] = name
    return names
