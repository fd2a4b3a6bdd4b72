"""Read a CSV, TSV or xlsx file into a frame."""

from __future__ import annotations

import os
import re
import warnings
from contextlib import suppress
from itertools import chain
from pathlib import Path

import pandas as pd

from censreg.arguments import one_of
from censreg.errors import CensregWarning, DataError
from censreg.limits import check_limit
from censreg.reading.cells import is_number
from censreg.reading.layout import USUAL_NAMES, Table, find_table
from censreg.reading.text import decode, split_rows
from censreg.reading.values import typed_columns
from censreg.reading.workbook import read_sheets

#: What Cyrillic, Greek or East Asian text looks like when it is read as Western.
_GARBLED = re.compile("[^\x00-\x7f]{3}|[\x80-\x9f\u0192\u201a\u2020\u2021\u02c6]")


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_line: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as a spreadsheet or a person saved it.

    Titles, comments, blank rows and a row of units are passed over. The options are for files that can be read in
    two ways; the error or warning then names the one to give.

    Parameters
    ----------
    path : str or path
    encoding : str, optional
        Such as "cp1251". UTF-8, UTF-16 and UTF-32 are recognised.
    delimiter : str, optional
        One character, "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark; the other one may then group thousands.
    sheet : str or int, optional
        A sheet's name, or its place from 0.
    header_line : int, optional
        The line, or the row of the sheet, that names the columns, from 1.

    Returns
    -------
    DataFrame
        With headers in lower case and underscores for their spaces. Columns of whole numbers are integers.

    Raises
    ------
    DataError
        If the file holds no table, or is ambiguous.
    """
    frame = read_by_line(path, encoding, delimiter, decimal, sheet, header_line)
    return frame.reset_index(drop=True)


def read_by_line(
    path: str | os.PathLike[str],
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    sheet: str | int | None,
    header_line: int | None,
) -> pd.DataFrame:
    """As `read_table`, but label each row with its line in the file, so that later errors point there."""
    if decimal is not None:
        one_of("decimal", decimal, ".,")
    file = Path(path).expanduser()
    check_limit("bytes in a file", file.stat().st_size, "Tabulate equal rows, with a column of counts.")
    content = file.read_bytes()
    try:
        guessed: set[str] = set()
        if content.startswith(b"PK\x03\x04"):
            table, delimiter = _table_in_workbook(content, sheet, header_line), None
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            raise DataError("It is an old (xls) or password-protected workbook. Save it as xlsx or CSV.")
        elif sheet is not None:
            raise DataError("It is a text file, which has no sheets.")
        else:
            text, guessed = decode(content, encoding)
            rows, delimiter = split_rows(text, delimiter)
            table = find_table(rows, header_line, from_sheet=False)
        if guessed:
            _question_code_page(table, guessed)
        if decimal is None:
            _refuse_unsplit(table)
        frame = pd.DataFrame(typed_columns(table, decimal, delimiter))
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__
    for note in table.notes:
        warnings.warn(f"{file.name}: {note}", CensregWarning, stacklevel=3)
    return frame.set_axis(pd.Index(table.lines))


def _table_in_workbook(content: bytes, sheet: str | int | None, header_line: int | None) -> Table:
    sheets = {name: rows for name, rows in read_sheets(content, sheet).items() if rows}
    with_numbers = {name: rows for name, rows in sheets.items() if any(any(map(is_number, x.cells)) for x in rows)}
    sheets = with_numbers or sheets
    tables = {}
    for name, rows in sheets.items():
        with suppress(DataError):
            tables[name] = find_table(rows, header_line, from_sheet=True)
    if len(sheets) <= 1:
        return next(iter(tables.values()), None) or find_table(
            next(iter(sheets.values()), []), header_line, from_sheet=True
        )
    likely = [name for name, table in tables.items() if USUAL_NAMES & set(table.columns)]
    if len(likely) != 1:
        raise DataError(f"The sheets {list(sheets)} all hold numbers. Choose one, as in sheet={next(iter(sheets))!r}.")
    tables[likely[0]].notes.append(f"Of the sheets {list(sheets)}, sheet={likely[0]!r} was read.")
    return tables[likely[0]]


def _refuse_unsplit(table: Table) -> None:
    """A CSV file opened with the wrong delimiter and saved again has whole lines in one column; 5,1 is then no 5.1."""
    (name, cells), *others = table.columns.items()
    if not others and any(mark in name and all(mark in str(cell) for cell in cells) for mark in ",;"):
        raise DataError(
            f"Its one column, {name!r}, seems to hold whole lines. Use the original file, or split the column. If "
            "these are numbers with a decimal comma, give decimal=','."
        )


def _question_code_page(table: Table, guessed: set[str]) -> None:
    """Speak up if the code page matters: it does to headers and labels, but not to numbers or a title."""
    cells = dict.fromkeys(chain(table.columns, *table.columns.values()))
    if labels := [cell for cell in cells if guessed & set(cell) and not is_number(cell)]:
        if any(_GARBLED.search(label) for label in labels):
            raise DataError(
                "It is not UTF-8, and does not say which code page its labels are in. Save it as 'CSV UTF-8', or give "
                "one: encoding='cp1251' (Cyrillic), 'cp932' (Japanese), 'gbk' (Chinese), 'cp949' (Korean), ..."
            )
        table.notes.append(
            f"It is not UTF-8, and was read with encoding='cp1252'. If {labels[0][:40]!r} looks wrong, give another."
        )
