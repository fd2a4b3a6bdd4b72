"""From the bytes of a text file to a grid of cells: chardet decodes, CleverCSV finds the delimiter, pandas parses."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from censreg.errors import DataError, Remedy
from censreg.limits import check_memory
from censreg.reading.cells import Row, decimal_shown, is_text, is_value, tidy
from censreg.reading.layout import SAMPLE, Grid, find_header

TOO_LARGE = "Split the file, or tabulate equal rows with a column of counts."
_DELIMITERS = [",", ";", "\t", "|", " "]
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
#: Characters that no table holds: the delimiter of a single column, and a decimal mark that leaves 1.250 as text.
_NO_DELIMITER, _NO_MARK = "\x1f", "\x01"
_BYTES_FOR_A_CELL, _FEW_LABELS = 12, 20
_BYTES_OF_A_SAMPLE, _LINES_FOR_THE_DIALECT = 2000, 100
#: Before version 3.1, pandas by default gets the last digit of some numbers wrong.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class TextGrid(Grid):
    """The cells of a text file. Its first lines are parsed as text, to show the layout, and then all as they come."""

    def __init__(self, content: bytes, encoding: str | None, delimiter: str | None, header_line: int | None) -> None:
        self.content, encoding = _as_utf8(content, encoding)
        if b"\r" in self.content:
            self.content = self.content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        self.sample = SAMPLE + max(header_line or 0, 0)
        start = self.content[: self._start_of(self.sample + 1)].decode()
        self.delimiter: str = _find_delimiter(start) if delimiter is None else _given_delimiter(delimiter)
        self.width = self._widest(start + self.content[-_BYTES_OF_A_SAMPLE:].decode(errors="ignore").partition("\n")[2])
        super().__init__(self._rows(self.sample))
        if not re.match("utf|ascii", encoding, re.IGNORECASE):
            self.notes.append(f"The text was read with {Remedy(encoding=encoding.lower())}.")
        if self.delimiter == "\t" and _is_lined_up(self.head, header_line):
            self.content = re.sub(rb"(?m)^\t+|\t+(?=\t|$)", b"", self.content)
            self.head = self._rows(self.sample)

    def rows(self) -> list[Row]:
        """Return every row that is not blank, as text."""
        return self._rows(None)

    def body(self, first: Row, decimal: str | None) -> tuple[pd.DataFrame, str | None]:
        """Parse the rows from `first` on. Numbers are left as text unless the decimal mark is plain from the start."""
        cells = [(j, str(cell)) for row in self.head if row.line >= first.line for j, cell in enumerate(row.cells)]
        shown = {decimal_shown(cell) for _, cell in cells if "." in cell or "," in cell} - {None}
        if self.delimiter == "," and b'"' not in self.content:
            shown = {"."}
        mark = decimal or (shown.pop() if len(shown) == 1 else None)
        if b"#" in self.content:  # a comment need not fit the columns, nor turn one of them into text
            number = re.escape(self.delimiter or _NO_DELIMITER).encode() + rb" *[-+.]?\d"
            self.content = re.sub(rb'\n# (?![^\n]*%b)[^\n"]*(?=\n)' % number, b"\n", self.content)
        types = {j: "str" for j, cell in cells if re.fullmatch(r"\d{16,}", cell)}  # a float would round these
        for j, column in enumerate(zip(*(row.cells for row in self.head[SAMPLE // 2 :]), strict=True)):
            if len(labels := set(column) - {""}) in range(1, _FEW_LABELS) and all(map(is_text, labels)):
                types[j] = "category"  # which spares a string for each row
        usable = mark if mark and mark != self.delimiter else _NO_MARK
        copies = 2 if b"\n\n" in self.content else 1  # to drop the empty rows
        check_memory(copies * _BYTES_FOR_A_CELL * (self.width + 1) * self._lines_about(), TOO_LARGE)
        return self._parse(first.line, dtype=types or None, decimal=usable), mark

    def cells_in(self, row: Row) -> int:
        """Count the cells that a row was written with, blank ones at its end included."""
        line = self.content[self._start_of(row.line) : self._start_of(row.line + 1)].decode().rstrip("\n")
        blanks = len(line) - len(line.rstrip(self.delimiter)) if self.delimiter.strip(" ") else 0
        return max(j for j, cell in enumerate(row.cells, 1) if cell) + blanks

    def _start_of(self, line: int) -> int:
        """Return where a line starts, counting from 1; the end, if there is no such line."""
        start = 0
        for _ in range(line - 1):
            start = self.content.find(b"\n", start) + 1 or len(self.content)
        return start

    def _lines_about(self) -> float:
        return self.sample * len(self.content) / max(self._start_of(self.sample + 1), 1)

    def _widest(self, text: str) -> int:
        """Bound the number of cells in a row; one that has a cell of several lines counts as a whole too."""
        lines = text.split("\n") + re.sub(r'"[^"]*"', "", text).split("\n")
        if self.delimiter == " ":
            return max(1, *(len(line.split()) for line in lines))
        return 1 + max(line.count(self.delimiter or _NO_DELIMITER) for line in lines)

    def _rows(self, most: int | None) -> list[Row]:
        frame = self._parse(1, dtype=object, nrows=most).fillna("")
        rows = [Row(line, list(map(tidy, cells))) for line, *cells in frame.itertuples(name=None)]
        return [row for row in rows if any(row.cells)]

    def _parse(self, line: int, **options: Any) -> pd.DataFrame:
        """Parse from a line on. The columns are labelled by their place, and the rows by their line."""
        buffer, has_quotes = io.BytesIO(self.content), b'"' in self.content
        buffer.seek(self._start_of(line))
        try:
            frame = pd.read_csv(
                buffer,
                sep={"": _NO_DELIMITER, " ": r"\s+"}.get(self.delimiter, self.delimiter),
                header=None,
                names=range(self.width),
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=has_quotes,
                skip_blank_lines=False,
                low_memory=False,
                **_EXACT_FLOATS,
                **options,
            )
        except ValueError as error:
            raise DataError(
                f"It cannot be split into cells (from line {line} on: {str(error).rpartition('error: ')[2].strip()}). "
                "Close any open quotation mark, and quote values that hold the delimiter."
            ) from None
        frame.index = pd.RangeIndex(line, line + len(frame))
        if has_quotes:
            self._count_lines_in_cells(frame)
        return frame

    def _count_lines_in_cells(self, frame: pd.DataFrame) -> None:
        """Mend the rows' lines after cells of several lines. Two ditto marks make one of the rows between them."""
        extra = np.zeros(len(frame), int)
        for place in frame.select_dtypes(exclude=["number", "bool"]):
            text = frame[place].astype(str)
            for row in np.flatnonzero(text.str.contains("\n", regex=False, na=False)):
                extra[row] += text.iloc[row].count("\n")
                lines = [line.split(self.delimiter or _NO_DELIMITER) for line in text.iloc[row].split("\n")[1:]]
                if self.delimiter != " " and any(len(x) > max(place, 1) and any(map(is_value, x)) for x in lines):
                    line = frame.index[row] + extra[:row].sum()
                    raise DataError(f"A quotation mark in line {line} joins several rows into one cell. Remove it.")
        frame.index = frame.index + (np.cumsum(extra) - extra)


def _as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Return the text, and the encoding that it came in."""
    import chardet

    is_ascii = content.isascii()
    if encoding is None:
        most = _BYTES_OF_A_SAMPLE if is_ascii else len(content)  # the one accent of a long file may be at its end
        encoding = chardet.detect(content, encoding_era=chardet.EncodingEra.MODERN_WEB, max_bytes=most)["encoding"]
    if encoding is None:
        raise DataError(
            f"It is neither text nor an xlsx workbook. Save it as CSV or xlsx; or, if it is text, give "
            f"{Remedy(encoding='utf-8')} or another."
        )
    try:
        is_utf8 = encoding == "ascii" and is_ascii
        return content if is_utf8 else content.decode(encoding).lstrip("\ufeff").encode(), encoding
    except (LookupError, UnicodeError) as error:
        raise DataError(f"It cannot be read as {encoding} ({error}). Give another {Remedy(encoding=...)}.") from None


def _given_delimiter(delimiter: object) -> str:
    character = _DELIMITER_NAMES.get(delimiter, delimiter) if isinstance(delimiter, str) else ""
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise DataError(f"The delimiter must be one character, or 'tab' or 'space', not {delimiter!r}.")
    return character


def _find_delimiter(text: str) -> str:
    """Return the delimiter, which is "" for a single column."""
    from clevercsv import Sniffer

    # In a single column of numbers, a comma is a decimal mark unless the header above them has one too.
    lines = [line.strip() for line in text.split("\n") if line.strip()][:_LINES_FOR_THE_DIALECT]
    first = next((place for place, line in enumerate(lines) if is_value(line)), 0)
    numbers = [line for line in lines[first:] if is_value(line)]
    is_one_column = first > 0 and 2 * len(numbers) > len(lines) - first
    if is_one_column and not set(_DELIMITERS) & set(lines[first - 1]) & set("".join(numbers)):
        return ""
    dialect = Sniffer().sniff(tidy("\n".join(text.split("\n")[:_LINES_FOR_THE_DIALECT])), _DELIMITERS)
    return (dialect and dialect.delimiter) or ""


def _is_lined_up(rows: Sequence[Row], header_line: int | None) -> bool:
    """Whether someone lined the columns up by eye, with as many tabs as each row needed.

    Then every row has a value for each name, though not beneath it. Otherwise an empty cell is a real blank.
    """
    try:
        place = find_header([Row(line, [cell for cell in cells if cell]) for line, cells in rows], header_line)
    except DataError:
        return False
    named = [j for j, cell in enumerate(rows[place].cells) if cell]
    data = [row for row in rows[place + 1 :] if any(map(is_value, row.cells))]
    filled = {line: [j for j, cell in enumerate(cells) if cell] for line, cells in data}
    slipped = [line for line, places in filled.items() if len(places) == len(named) and places != named]
    short = [line for line, places in filled.items() if len(places) < len(named)]
    has_unnamed_column = bool(filled) and bool(set.intersection(*map(set, filled.values())) - set(named))
    if (
        not slipped
        or (has_unnamed_column and rows[place].cells[0] == "")
        or max(map(len, filled.values())) > len(named)
    ):
        return False
    if short:
        raise DataError(
            f"Line {slipped[0]} seems to be lined up with extra tabs, but line {short[0]} lacks a value. Put one tab "
            "between values, or write NA in each blank."
        )
    return True
