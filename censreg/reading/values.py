"""Give each column its type, and settle what a point and a comma mean in its numbers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from censreg.errors import DataError
from censreg.reading.cells import NO_LABEL, is_missing, is_number, number
from censreg.reading.layout import Table

_ALWAYS_NUMBERS = {"time", "removed", "lower", "upper", "entry"}
_MARKS = {".": "a decimal point", ",": "a decimal comma"}
_TRUTH = {"true": True, "false": False}


def typed_columns(table: Table, decimal: str | None, delimiter: str | None) -> dict[str, Any]:
    """Convert the cells; `delimiter` is None for a sheet. What needs care is added to the table's notes."""
    plain = {name: found for name, cells in table.columns.items() if (found := _plain(cells, decimal)) is not None}
    # Each distinct cell of the other columns is read once, at the first line that has it.
    firsts = {
        name: dict(zip(cells[::-1], table.lines[::-1], strict=True))
        for name, cells in table.columns.items()
        if name not in plain
    }
    readings = {name: found for name, cells in firsts.items() if (found := _readings(name, cells, table)) is not None}
    evidence = {name: _evidence(found) for name, found in readings.items()}
    in_file = {mark for marks in evidence.values() for mark in marks} | ({"."} if plain else set())
    columns = {}
    for name, cells in table.columns.items():
        if name not in readings:
            columns[name] = plain[name] if name in plain else _labels(cells)
            continue
        found, lines = readings[name], firsts[name]
        for mark, cell in evidence[name].items():
            if decimal is not None and mark != decimal:
                raise DataError(f"'{name}' is {cell!r} in line {lines[cell]}, no number with {_MARKS[decimal]}.")
        if len(evidence[name]) > 1:
            both = " and ".join(f"{cell!r} in line {lines[cell]}" for cell in evidence[name].values())
            raise DataError(f"'{name}' mixes decimal points and commas: {both}. Write them all one way.")
        marks = {decimal} if decimal else set(evidence[name]) or in_file
        mark = next(iter(marks)) if len(marks) == 1 else _undecided(name, found, lines, delimiter, table.notes)
        values = {cell: pair[mark == ","] for cell, pair in found.items()}
        columns[name] = _numbers([values.get(cell, np.nan) for cell in cells])
    return columns


def _plain(cells: list[Any], decimal: str | None) -> Any:
    """Read the commonest kind of column quickly: numbers, with a point that is surely decimal. Else return None."""
    try:
        text = "\n".join(cells)
        if (
            decimal != ","
            and re.fullmatch(r"[0-9.eE+\n-]*", text)
            and re.search(r"\.(?![0-9]{3}$)", text, re.MULTILINE)
        ):
            return _numbers(list(map(float, cells)))
    except (TypeError, ValueError):
        pass
    return None


def _readings(name: str, lines: dict[Any, int], table: Table) -> dict[Any, tuple[Any, Any]] | None:
    """Read each cell with a decimal point and with a decimal comma; None if the column is not one of numbers."""
    found, words = {}, []
    for cell in lines:
        if not is_missing(cell):
            pair = number(cell, "."), number(cell, ",")
            if pair == (None, None):
                words.append(cell)
            else:
                found[cell] = pair
    if not words:
        return found
    cells, odd = table.columns[name], set(words)
    if found and (name in _ALWAYS_NUMBERS or sum(map(is_number, cells)) > sum(cell in odd for cell in cells)):
        cell = min(words, key=lines.__getitem__)
        where = f"'{name}' is {str(cell)[:40]!r} in line {lines[cell]}, among numbers."
        if name in _ALWAYS_NUMBERS:
            marked = re.fullmatch(r">\s*[\d.,]+|[\d.,]+\s*[+*]", str(cell))
            remedy = "Mark survivors with 0 in a column 'event', and failures with 1." if marked else "Correct it."
            raise DataError(f"{where} {remedy}")
        if name != "group":
            table.notes.append(f"{where} The column was read as labels, so a formula would take it for categories.")
    return None


def _evidence(found: dict[Any, tuple[Any, Any]]) -> dict[str, Any]:
    """Map each decimal mark to a cell that can be read with it alone."""
    return {".,"[point is None]: cell for cell, (point, comma) in found.items() if point is None or comma is None}


def _undecided(
    name: str, found: dict[Any, tuple[Any, Any]], lines: dict[Any, int], delimiter: str | None, notes: list[str]
) -> str:
    """Deal with a column such as 1.250, 2.500, of which no other number in the file gives the convention away."""
    doubtful = [cell for cell, (point, comma) in found.items() if point != comma]
    if not doubtful:
        return "."
    cell = min(doubtful, key=lines.__getitem__)
    doubt = f"'{name}' is {cell!r} in line {lines[cell]}, which may be {min(found[cell]):g} or {max(found[cell]):g}."
    if delimiter == ";" or any("," in cell for cell in doubtful):
        raise DataError(f"{doubt} Give the decimal mark: decimal='.' or decimal=','.")
    if delimiter != "," and (delimiter != "" or len(doubtful) < len(found)):
        notes.append(f"{doubt} The point was taken as decimal; settle it with decimal='.' or decimal=','.")
    return "."


def _numbers(values: list[Any]) -> Any:
    array = np.array(values)
    if array.dtype.kind == "i":
        return array.astype(np.int64)
    array = array.astype(float)
    return array.astype(np.int64) if (np.abs(array) < 2**53).all() and (array == np.floor(array)).all() else array


def _labels(cells: list[Any]) -> Any:
    present = {cell for cell in cells if cell not in NO_LABEL}
    if all(str(cell).lower() in _TRUTH for cell in present):
        return pd.Series([_TRUTH.get(str(cell).lower()) for cell in cells])
    as_text = any(isinstance(cell, str) for cell in present)
    return pd.Series([np.nan if cell in NO_LABEL else str(cell) if as_text else cell for cell in cells])
