"""From an xlsx workbook to rows of cells."""

from __future__ import annotations

import io
import warnings
import zipfile
from typing import Any

from censreg.errors import DataError
from censreg.limits import check_limit
from censreg.reading.cells import Row, tidy


def read_sheets(content: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    """Return the rows that are not blank, of the sheet asked for or else of every visible sheet."""
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        check_limit("bytes in a file", unpacked, "Save the table alone, as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not touch the values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {page.title: _rows(page) for page in _chosen(book.worksheets, sheet)}
    except DataError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise DataError(f"It is damaged, or no xlsx workbook ({error}). Save it again as xlsx or CSV.") from error


def _chosen(pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    named = [page for page in pages if page.title.strip().lower() == str(sheet).strip().lower()]
    if isinstance(sheet, int):
        named = pages[sheet : sheet + 1]
    if not named:
        raise DataError(f"There is no sheet {sheet!r}. The sheets are {[page.title for page in pages]}.")
    return named[:1]


def _rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
    rows = []
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        cells = ["" if value is None else tidy(value) if isinstance(value, str) else value for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows
