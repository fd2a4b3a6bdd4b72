"""From an xlsx workbook to rows of cells.

openpyxl streams the values. What its stream leaves out, the merged ranges and the formulas without a result, is found
in the XML of each sheet (ECMA-376, part 1, section 18.3).
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from censreg.errors import DataError
from censreg.limits import check_limit, check_memory
from censreg.reading.cells import Cell, Row, tidy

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


class SheetCells(NamedTuple):
    """One sheet of a workbook.

    Attributes
    ----------
    rows : list of Row
        Those that are not blank. A formula without a result is "#N/A".
    merged : list of CellRange
        Only the first cell of each holds its value.
    uncomputed : dict
        The name, such as "B3", of each formula without a result, by its line and its column from 0.
    """

    rows: list[Row]
    merged: list[CellRange]
    uncomputed: dict[tuple[int, int], str]


def read_sheets(content: bytes, sheet: str | int | None) -> dict[str, SheetCells]:
    """Return, by name, the sheet asked for or else every visible sheet."""
    try:
        return _read_sheets(zipfile.ZipFile(io.BytesIO(content)), sheet)
    except DataError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise DataError(f"It is damaged, or no xlsx workbook ({error}). Save it again as xlsx or CSV.") from error


def _read_sheets(archive: zipfile.ZipFile, sheet: str | int | None) -> dict[str, SheetCells]:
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
        merged = [CellRange(reference.decode()) for reference in _MERGED.findall(xml)]
        uncomputed = _uncomputed(xml, awaits_calculation)
        page.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
        sheets[page.title] = SheetCells(_rows(page.iter_rows(values_only=True), uncomputed), merged, uncomputed)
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


def _rows(values_by_row: Iterable[tuple[Cell | None, ...]], uncomputed: dict[tuple[int, int], str]) -> list[Row]:
    rows = []
    for line, values in enumerate(values_by_row, 1):
        cells = ["" if value is None else tidy(value) if isinstance(value, str) else value for value in values]
        if uncomputed:
            cells = ["#N/A" if (line, j) in uncomputed else cell for j, cell in enumerate(cells)]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows
