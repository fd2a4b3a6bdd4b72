"""Choose the sheet of a workbook that holds the data, and heed its merged cells and uncomputed formulas."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from contextlib import suppress
from typing import TYPE_CHECKING

from censreg.errors import DataError
from censreg.reading.cells import Cell, column_key, is_number, is_text, is_value
from censreg.reading.layout import HeaderLine, Table, find_table, unnamed
from censreg.reading.recognition import headers
from censreg.reading.workbook import SheetCells, read_sheets

if TYPE_CHECKING:
    from openpyxl.worksheet.cell_range import CellRange

_HOW_TO_COMPUTE = "Open the workbook in a spreadsheet program, and save it."


def table_in_workbook(content: bytes, sheet: str | int | None, header_line: HeaderLine) -> Table:
    """Return the table of the sheet asked for, or else of the one sheet that looks like data."""
    sheets = {name: cells for name, cells in read_sheets(content, sheet).items() if cells.rows}
    sheets = {name: cells for name, cells in sheets.items() if _holds_numbers(cells)} or sheets
    if not sheets:
        raise DataError("It is empty.")
    if len(sheets) == 1:
        return _table_in_sheet(*sheets.values(), header_line=header_line)
    tables = {}
    for name, cells in sheets.items():
        with suppress(DataError):
            tables[name] = _table_in_sheet(cells, header_line=header_line)
    likely = [name for name, table in tables.items() if headers.STANDARD_NAMES & set(table.columns)]
    likely = likely or [name for name, table in tables.items() if headers.TIME.among(table.columns)]
    if len(likely) != 1:
        raise DataError(f"The sheets {list(sheets)} all hold numbers. Choose one, as in sheet={next(iter(sheets))!r}.")
    table = tables[likely[0]]
    table.notes.append(f"Of the sheets {list(sheets)}, sheet={likely[0]!r} was read.")
    return table


def _holds_numbers(sheet: SheetCells) -> bool:
    return any(is_value(cell) for row in sheet.rows for cell in row.cells)


def _table_in_sheet(sheet: SheetCells, *, header_line: HeaderLine) -> Table:
    table = find_table(sheet.rows, header_line, None)
    cells_by_line = dict(sheet.rows) if sheet.merged else {}
    for merged in sheet.merged:
        cells = cells_by_line.get(merged.min_row, [])
        value = cells[merged.min_col - 1] if merged.min_col <= len(cells) else ""
        if merged.min_row > table.header_line:
            _fill(table, merged, value)
        elif merged.min_row < table.header_line <= merged.max_row and is_text(value):
            _name_column(table, merged.min_col - 1, column_key(str(value)))
    table.notes = list(dict.fromkeys(table.notes))
    if sheet.uncomputed:
        _record_uncomputed(table, sheet.uncomputed)
    return table


def _name_column(table: Table, place: int, name: str) -> None:
    """Name a column whose header is merged over two rows, and so starts above the others."""
    old = unnamed(place)
    if old in table.columns and name not in table.columns:
        table.columns = {name if key == old else key: cells for key, cells in table.columns.items()}
        table.places[name] = table.places.pop(old)


def _fill(table: Table, merged: CellRange, value: Cell) -> None:
    """Repeat a merged value over its range. A count cannot be: it may be each row's, or the total of them."""
    rows = range(bisect_left(table.lines, merged.min_row), bisect_right(table.lines, merged.max_row))
    names = [name for name, place in table.places.items() if merged.min_col <= place + 1 <= merged.max_col]
    if len(rows) * len(names) < 2:
        return
    for name in names:
        for row in rows:
            table.columns[name][row] = value
        if not is_number(value):
            continue
        if headers.may_count_units(name):
            table.faults.setdefault(
                name,
                f"The cells {merged.coord} of '{name}' are merged, so {value} may be the count of each or of them "
                "all. Unmerge them, and give each its own number.",
            )
        elif len(rows) > 1 and not headers.is_usual(name) and name not in headers.CONDITION:
            table.notes.append(
                f"'{name}' has merged numbers, which were repeated on each of their rows. If they count units, "
                "unmerge them, and give each row its own number."
            )


def _record_uncomputed(table: Table, uncomputed: dict[tuple[int, int], str]) -> None:
    names = {place: name for name, place in table.places.items()}
    lines = {table.header_line, *table.lines}
    for (line, place), cell in uncomputed.items():
        if line in lines and names[place] not in table.faults:
            fault = f"The cell {cell}, in '{names[place]}', holds a formula that was never computed."
            table.faults[names[place]] = f"{fault} {_HOW_TO_COMPUTE}"
