"""Give each column its type, and settle what a point and a comma mean in its numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.errors import DataError
from censreg.numerics import Array
from censreg.reading.cells import NO_LABEL, Cell, is_missing, is_number, number, split_mark
from censreg.reading.layout import Table

_ALWAYS_NUMBERS = {"time", "removed", "lower", "upper", "entry"}
_MARK_NAMES = {".": "a decimal point", ",": "a decimal comma"}
_PERHAPS_A_NUMBER = re.compile(r"\n[+-]?(?:[iI][nN][fF]|(?:[^\x00-\x7f]|[0-9., ']|[eE][+-]?)+\n|[^\x00-\x7f])")
_TRUTH = {"true": True, "false": False}
#: Floats hold every whole number below this exactly.
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class _NumberColumn:
    """The distinct numbers of a column, each read in both conventions.

    Attributes
    ----------
    values : dict
        For each decimal mark, the value of each cell; None where the cell is no number with that mark.
    first_line : dict
        The first line that has each cell.
    """

    name: str
    values: dict[str, dict[Cell, float | None]]
    first_line: dict[Cell, int]

    def evidence(self) -> dict[str, Cell]:
        """Map each decimal mark to a cell that can be read with it alone."""
        found = {}
        for mark, other in ((".", ","), (",", ".")):
            for cell, value in self.values[other].items():
                if value is None:
                    found[mark] = cell
        return found

    def where(self, cell: Cell) -> str:
        """Name a cell and its line."""
        return f"{cell!r} in line {self.first_line[cell]}"


def typed_columns(table: Table, decimal: str | None) -> dict[str, Array | pd.Series]:
    """Convert the cells to numbers, booleans or labels. What needs care is added to the table's notes."""
    columns: dict[str, Array | pd.Series] = {}
    undecided = []
    marks_in_file = set()
    for name, cells in table.columns.items():
        plain = None if decimal == "," else _plain_decimals(cells)
        if plain is not None:
            columns[name] = table.on_each_row(name, plain)
            marks_in_file.add(".")
        elif (column := _number_column(table, name)) is not None:
            undecided.append(column)
            marks_in_file.update(column.evidence())
        else:
            labels = _labels(cells)
            columns[name] = pd.Series(table.on_each_row(name, labels.array), dtype=labels.dtype, copy=False)
    for column in undecided:
        values = column.values[_decimal_mark(column, decimal, marks_in_file, table)]
        numbers = _numbers([values.get(cell, np.nan) for cell in table.columns[column.name]])
        columns[column.name] = table.on_each_row(column.name, numbers)
    columns |= {name: x if isinstance(x, pd.Series) else _numbers(x) for name, x in table.parsed.items()}
    return {name: columns[name] for name in table.columns}


def _plain_decimals(cells: list[Cell]) -> Array | None:
    """Read the commonest kind of column quickly: numbers, with a point that is surely decimal. Else return None."""
    try:
        float(cells[0])  # type: ignore[arg-type]  # labels are not worth joining
        text = "\n".join(cells)  # type: ignore[arg-type]
        has_decimal_point = re.search(r"\.(?![0-9]{3}$)", text, re.MULTILINE)
        if has_decimal_point and re.fullmatch(r"[0-9.eE+\n-]*", text):
            return _numbers(list(map(float, cells)))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # a workbook's cells are not text, and a blank is no float
        pass
    return None


def _number_column(table: Table, name: str) -> _NumberColumn | None:
    """Read each distinct cell once, with a decimal point and with a decimal comma; None if some are words."""
    if name in table.codes and _are_plainly_labels(table.columns[name]):
        return None
    first_line = dict(zip(table.columns[name][::-1], table.lines_of(name)[::-1], strict=True))
    with_point, with_comma, words = {}, {}, set()
    for cell in first_line:
        if is_missing(cell):
            continue
        point, comma = number(cell, "."), number(cell, ",")
        if point is None and comma is None:
            words.add(cell)
        else:
            with_point[cell], with_comma[cell] = point, comma
    if not words:
        return _NumberColumn(name, {".": with_point, ",": with_comma}, first_line)
    if with_point:
        _question_words(table, name, words, first_line)
    return None


def _are_plainly_labels(cells: list[Cell]) -> bool:
    """Whether no cell could be a number, which spares a look at each of a million serial numbers or dates."""
    text = "\n".join(["", *cells, ""])  # type: ignore[list-item]  # those of a text file
    return _PERHAPS_A_NUMBER.search(text) is None and not all(map(is_missing, cells))


def _question_words(table: Table, name: str, words: set[Cell], first_line: dict[Cell, int]) -> None:
    """Speak of words in a column that seems meant for numbers."""
    cells = table.columns[name]
    word = min(words, key=first_line.__getitem__)
    where = f"'{name}' is {str(word)[:40]!r} in line {first_line[word]}, among numbers."
    is_censored = split_mark(word)[1] != ""
    if name in _ALWAYS_NUMBERS:
        if is_censored and name == "time":
            raise DataError(f"{where} Mark survivors with 0 in a column 'event', or use read_life_data().")
        raise DataError(f"{where} Correct it.")
    votes = np.array([-1 if cell in words else is_number(cell) for cell in cells], dtype=np.int8)
    mostly_numbers = table.on_each_row(name, votes).sum() > 0
    if mostly_numbers and name != "group":
        note = f"{where} The column was read as labels, so a formula would take it for categories."
        table.notes.append(f"{note} If these are censored times, use read_life_data()." if is_censored else note)


def _decimal_mark(column: _NumberColumn, given: str | None, marks_in_file: set[str], table: Table) -> str:
    """Take the mark that was given, else the one that the column shows, else the one that the file shows."""
    evidence = column.evidence()
    if given is not None:
        for mark, cell in evidence.items():
            if mark != given:
                raise DataError(f"'{column.name}' is {column.where(cell)}, no number with {_MARK_NAMES[given]}.")
        return given
    if len(evidence) > 1:
        both = " and ".join(map(column.where, evidence.values()))
        raise DataError(f"'{column.name}' mixes decimal points and commas: {both}. Write them all one way.")
    marks = set(evidence) or marks_in_file
    if len(marks) == 1:
        return next(iter(marks))
    _question_point(column, table)
    return "."


def _question_point(column: _NumberColumn, table: Table) -> None:
    """Deal with a column such as 1.250, 2.500, of which no other number in the file gives the convention away."""
    with_point, with_comma = column.values["."], column.values[","]
    doubtful = [cell for cell in with_point if with_point[cell] != with_comma[cell]]
    if not doubtful:
        return
    first = min(doubtful, key=column.first_line.__getitem__)
    small, large = np.sort(np.array([with_point[first], with_comma[first]], dtype=float))
    doubt = f"'{column.name}' is {column.where(first)}, which may be {small:g} or {large:g}."
    if table.delimiter == ";" or any("," in str(cell) for cell in doubtful):
        raise DataError(f"{doubt} Give the decimal mark: decimal='.' or decimal=','.")
    lone_column_of_three_decimals = table.delimiter == "" and len(doubtful) == len(with_point)
    if table.delimiter != "," and not lone_column_of_three_decimals:
        table.notes.append(f"{doubt} The point was taken as decimal; settle it with decimal='.' or decimal=','.")


def _numbers(values: Sequence[float | None] | Array) -> Array:
    """Return integers if every value is whole, and else floats."""
    array = np.asarray(values)
    if array.dtype.kind == "i":
        return array.astype(np.int64, copy=False)
    array = array.astype(float, copy=False)
    is_whole = (array == np.floor(array)).all() and (np.abs(array) < _EXACT_INTEGERS).all()
    return array.astype(np.int64) if is_whole else array


def _labels(cells: list[Cell]) -> pd.Series:
    if all(cell in NO_LABEL or str(cell).lower() in _TRUTH for cell in cells):
        return pd.Series([_TRUTH.get(str(cell).lower()) for cell in cells])
    if pd.api.types.infer_dtype(cells) == "string":
        labels = pd.Series(cells)
        return labels.mask(labels.isin(NO_LABEL))
    if any(isinstance(cell, str) and cell not in NO_LABEL for cell in cells):
        return pd.Series([np.nan if cell in NO_LABEL else str(cell) for cell in cells])
    return pd.Series([np.nan if cell in NO_LABEL else cell for cell in cells])
