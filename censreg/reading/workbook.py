"""From an xlsx workbook to a grid of cells.

openpyxl streams the values. What its stream leaves out, the merged ranges and the formulas without a result, is found
in the XML of each sheet (ECMA-376, part 1, section 18.3).
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Container, Iterable
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING, Any

from censreg.errors import DataError, Remedy
from censreg.limits import check_limit, check_memory
from censreg.reading.cells import Cell, Row, is_datum, is_value, tidy
from censreg.reading.doubts import listed
from censreg.reading.layout import Grid

if TYPE_CHECKING:
    from openpyxl.worksheet.cell_range import CellRange
    from openpyxl.worksheet.worksheet import Worksheet

_END_OF_CELLS = re.compile(rb"</(\w+:)?sheetData>|<(\w+:)?sheetData\s*/>")
_COPIES_OF_A_WORKBOOK = 5
_MERGED = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ANY_FORMULA = re.compile(rb"<f[\s>/]|:f[\s>/]")
_FORMULA_CELL = re.compile(
    rb"<(?:\w+:)?c\s(?P<attributes>[^>]*)>\s*<(?:\w+:)?f(?:\s[^>]*)?(?:/>|>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v(?:\s[^>]*)?>(?P<result>[^<]*))?"
)
_DEFINED_NAMES = re.compile(rb"<definedNames>.*</definedNames>", re.DOTALL)
_DEFAULT_STYLE = b'<cellStyleXfs><xf/></cellStyleXfs><cellStyles><cellStyle name="Normal" xfId="0"/></cellStyles>'


def grid_in_workbook(content: bytes, sheet: str | int | None) -> Grid:
    """Return the sheet asked for, or else the one visible sheet that holds a table of numbers."""
    try:
        sheets = _read_sheets(zipfile.ZipFile(io.BytesIO(content)), sheet)
    except DataError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise DataError(f"It is damaged, or no xlsx workbook ({error}). Save it again as xlsx or CSV.") from error
    if not sheets:
        raise DataError("It is empty.")
    # A sheet of notes may have a number or two.
    rows = {name: sum(any(map(is_datum, row.cells)) for row in grid.head) for name, grid in sheets.items()}
    chosen = max(rows, key=rows.__getitem__)
    names = sheets[chosen].head[0].cells if sheets[chosen].head else None
    tables = [x for x in sheets if rows[x] >= min(rows[chosen], 3) or (rows[x] and sheets[x].head[0].cells == names)]
    if len(tables) > 1 and rows[chosen]:
        choices = " or ".join(str(Remedy(sheet=name)) for name in tables[:8])
        raise DataError(f"The sheets {listed(tables)} all hold numbers. Choose one: {choices}.")
    if len(sheets) > 1:
        sheets[chosen].notes.append(f"Of the sheets {listed(sheets)}, {chosen!r} was read.")
    return sheets[chosen]


def _read_sheets(archive: zipfile.ZipFile, sheet: str | int | None) -> dict[str, Grid]:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.worksheet.cell_range import CellRange

    unpacked = sum(part.file_size for part in archive.infolist())
    check_limit("bytes in a file", unpacked, "Save the table alone, as CSV.")
    check_memory(_COPIES_OF_A_WORKBOOK * unpacked, "Save the table alone, as CSV.")
    parts = {name: archive.read(name) for name in archive.namelist()}
    reader = ExcelReader(_without_decoration(parts), read_only=True, data_only=True, keep_links=False)
    reader.read()
    paths = {entry.name: relation.target for entry, relation in reader.parser.find_sheets()}
    awaits_calculation = re.search(rb'fullCalcOnLoad="(1|true)"', parts[reader.parser.workbook_part_name]) is not None
    sheets = {}
    for page in _chosen(reader.wb.worksheets, sheet):
        xml = parts[paths[page.title]]
        uncomputed = _uncomputed(xml, awaits_calculation)
        page.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
        grid = sheets[page.title] = Grid(_rows(page.iter_rows(values_only=True), uncomputed, reader.wb.epoch))
        grid.flaws = {
            place: f"The cell {cell} holds a formula that was never computed." for place, cell in uncomputed.items()
        }
        _fill_merged(grid, [CellRange(reference.decode()) for reference in _MERGED.findall(xml)])
    return sheets


def _without_decoration(parts: dict[str, bytes]) -> io.BytesIO:
    """Pack the workbook again without what openpyxl would warn of, none of which touches the values."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, xml in parts.items():
            end = _END_OF_CELLS.search(xml)
            if end is not None:  # validation, conditional formats and page headers follow the cells
                xml = xml[: end.end()] + xml[xml.rindex(b"</") :]
            elif name.endswith("workbook.xml"):
                xml = _DEFINED_NAMES.sub(b"", xml)
            elif name.endswith("styles.xml") and b"cellStyle " not in xml:
                xml = xml.replace(b"</styleSheet>", _DEFAULT_STYLE + b"</styleSheet>")
            archive.writestr(name, xml)
    return packed


def _chosen(pages: list[Worksheet], sheet: str | int | None) -> list[Worksheet]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    if isinstance(sheet, int):
        named = pages[sheet : sheet + 1]
    else:
        named = [page for page in pages if page.title.strip().lower() == str(sheet).strip().lower()]
    if not named:
        raise DataError(f"There is no sheet {sheet!r}. The sheets are {[page.title for page in pages]}.")
    return named[:1]


def _uncomputed(xml: bytes, awaits_calculation: bool) -> dict[tuple[int, int], str]:
    """Find the formulas that a program wrote and no spreadsheet has computed since."""
    from openpyxl.utils.cell import coordinate_to_tuple

    if _ANY_FORMULA.search(xml) is None:
        return {}
    formulas = _FORMULA_CELL.findall(xml)
    # XlsxWriter stores 0 for every result, and asks the spreadsheet to calculate when it opens the file.
    zeros_stand_in = awaits_calculation and all(result == b"0" for _, result in formulas)
    found = {}
    for attributes, result in formulas:
        gave_empty_text = b't="str"' in attributes
        if zeros_stand_in or not (result or gave_empty_text):
            reference = re.search(r"""\br=["'](\w+)""", attributes.decode())
            if reference is not None:
                line, column = coordinate_to_tuple(reference[1])
                found[line, column - 1] = reference[1]
    return found


def _rows(values_by_row: Iterable[tuple[object, ...]], uncomputed: Container[object], epoch: datetime) -> list[Row]:
    from openpyxl.utils.datetime import to_excel
    from openpyxl.utils.escape import unescape

    def as_cell(value: Any) -> Cell:
        if isinstance(value, str):
            return tidy(unescape(value))
        # A duration of more than a day, if formatted as a time of day, comes as a date in the calendar's first year.
        if isinstance(value, time | timedelta) or (isinstance(value, datetime) and value.year <= max(epoch.year, 1900)):
            minutes, seconds = divmod(round(86400 * to_excel(value, epoch), 4), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:07.4f}"
        return "" if value is None else str(value) if isinstance(value, bool) else value

    rows = []
    for line, values in enumerate(values_by_row, 1):
        cells = ["#N/A" if (line, j) in uncomputed else as_cell(value) for j, value in enumerate(values)]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows


def _fill_merged(grid: Grid, ranges: list[CellRange]) -> None:
    """Repeat each merged value over its range. Words that span columns are a title, and are repeated downwards only."""
    cells_by_line = dict(grid.rows()) if ranges else {}
    for merged in ranges:
        first = cells_by_line.get(merged.min_row, [])
        value = first[merged.min_col - 1] if merged.min_col <= len(first) else ""
        places = range(merged.min_col - 1, merged.max_col if is_value(value) else merged.min_col)
        for line in filter(cells_by_line.__contains__, range(merged.min_row, merged.max_row + 1)):
            cells = cells_by_line[line]
            cells += [""] * (places.stop - len(cells))
            cells[places.start : places.stop] = [value] * len(places)
            if is_value(value):
                grid.merged |= {(line, place): merged.coord for place in places}
