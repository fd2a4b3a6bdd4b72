"""Read a CSV, TSV or xlsx file into a frame."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pandas as pd

from censreg.arguments import one_of
from censreg.errors import DataError, warn
from censreg.limits import check_limit, check_memory
from censreg.progress import progress_bar
from censreg.reading.bulk import TOO_LARGE, table_in_bulk
from censreg.reading.cells import is_value
from censreg.reading.layout import HeaderLine, Table, find_table
from censreg.reading.sheets import table_in_workbook
from censreg.reading.tabs import line_up
from censreg.reading.text import as_utf8, split_rows
from censreg.reading.values import typed_columns

#: What Cyrillic, Greek or East Asian text looks like when it is read as Western.
_GARBLED = re.compile("[^\x00-\x7f]{3}|[\x80-\x9f\u0192\u201a\u2020\u2021\u02c6]")
#: Memory: to hold and decode any file; and to read one line by line.
_COPIES_OF_A_FILE = 3
_BYTES_FOR_A_LINE, _BYTES_FOR_A_BYTE = 350, 16
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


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
        The file. Its content decides how it is read, not its name.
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

    See Also
    --------
    read_life_data : Also finds the times, the survivors and the counts among the columns.

    Examples
    --------
    >>> import censreg as cs
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "bench.csv")
    ...     _ = path.write_text("Bench 2, May\\nTime;Oven Temp\\n1.200,5;80\\n830,25;95\\n")
    ...     cs.read_table(path).to_dict("list")
    {'time': [1200.5, 830.25], 'oven_temp': [80, 95]}
    """
    frame = TableFile(path, encoding, delimiter, decimal, sheet, header_line).read()
    frame.index = pd.RangeIndex(len(frame))
    return frame


@dataclass(frozen=True)
class TableFile:
    """A file, with the options of `read_table`."""

    path: str | os.PathLike[str]
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_line: HeaderLine = None

    def read(self) -> pd.DataFrame:
        """Return the frame, with each row labelled by its line in the file, so that later errors point there."""
        table = self.cells()
        with self.named_in_errors():
            if table.faults:
                raise DataError(next(iter(table.faults.values())))
        return self.frame(table)

    @progress_bar("reading")
    def cells(self) -> Table:
        """Find the table in the file."""
        if self.decimal is not None:
            one_of("decimal", self.decimal, ".,")
        file = Path(self.path).expanduser()
        check_limit("bytes in a file", file.stat().st_size, TOO_LARGE)
        check_memory(_COPIES_OF_A_FILE * file.stat().st_size, TOO_LARGE)
        content = file.read_bytes()
        with self.named_in_errors():
            if content.startswith(_OLD_OFFICE_SIGNATURE):
                raise DataError("It is an old (xls) or password-protected workbook. Save it as xlsx or CSV.")
            if content.startswith(_ZIP_SIGNATURE):
                table = table_in_workbook(content, self.sheet, self.header_line)
            else:
                table = self._table_in_text(content)
            if self.decimal is None:
                _refuse_unsplit(table)
        return table

    @progress_bar("reading")
    def frame(self, table: Table) -> pd.DataFrame:
        """Give the cells their types, and issue the table's warnings."""
        with self.named_in_errors():
            frame = pd.DataFrame(typed_columns(table, self.decimal), copy=False)
        for note in table.notes:
            warn(f"{Path(self.path).name}: {note}")
        frame.index = pd.Index(table.lines)
        return frame

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Put the name of the file before the message of a `DataError`."""
        try:
            yield
        except DataError as error:
            raise DataError(f"{Path(self.path).name}: {error}") from error.__cause__

    def _table_in_text(self, content: bytes) -> Table:
        if self.sheet is not None:
            raise DataError("It is a text file, which has no sheets.")
        content, guessed = as_utf8(content, self.encoding)
        table = table_in_bulk(content, self.delimiter, self.decimal, self.header_line) or self._table_by_hand(content)
        if guessed:
            _question_code_page(table, guessed)
        return table

    def _table_by_hand(self, content: bytes) -> Table:
        lines = max(content.count(b"\n"), content.count(b"\r"))
        needed = _BYTES_FOR_A_LINE * lines + _BYTES_FOR_A_BYTE * len(content)
        check_memory(needed, f"Take any comments and cells of several lines out from among the rows. {TOO_LARGE}")
        rows, delimiter = split_rows(content.decode(), self.delimiter)
        if delimiter == "\t":
            rows = line_up(rows, self.header_line)
        return find_table(rows, self.header_line, delimiter)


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
    labels = [cell for cell in map(str, cells) if guessed & set(cell) and not is_value(cell)]
    if any(_GARBLED.search(label) for label in labels):
        raise DataError(
            "It is not UTF-8, and does not say which code page its labels are in. Save it as 'CSV UTF-8', or give "
            "one: encoding='cp1251' (Cyrillic), 'cp932' (Japanese), 'gbk' (Chinese), 'cp949' (Korean), ..."
        )
    if labels:
        table.notes.append(
            f"It is not UTF-8, and was read with encoding='cp1252'. If {labels[0][:40]!r} looks wrong, give another."
        )
