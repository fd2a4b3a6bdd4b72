"""From the bytes of a text file to rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise

from censreg.errors import DataError
from censreg.reading.cells import Cell, Row, is_number, is_value, tidy

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # starts as UTF-16's mark does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Bytes that are not UTF-8, as "surrogateescape" leaves them, and what Windows-1252 makes of them.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
#: Follows the last line, so that a quotation left open can be noticed.
_END = "\x03"
#: Rows that are looked at to find the delimiter and the header.
SAMPLE = 300
#: Bytes that are looked at to find the encoding.
_SAMPLE_BYTES = 2000


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, set[str]]:
    """Return the text, and those of its characters that rest on the guess that the code page is Windows-1252."""
    encoding = encoding or _wide_encoding(content[:_SAMPLE_BYTES])
    if encoding is not None:
        try:
            return content.decode(encoding).encode(), set()
        except LookupError:
            raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8', 'cp1252' or 'shift_jis'.") from None
        except UnicodeError as error:
            raise DataError(f"It is not {encoding} text ({error}). Give another encoding.") from None
    if re.search(b"[\x01-\x08\x0e-\x19]", content[:_SAMPLE_BYTES]):
        raise DataError("It is neither text nor an xlsx workbook. Save the table as CSV or xlsx.")
    if content.isascii():
        return content, set()
    text = content.decode("utf-8", "surrogateescape")
    strays = {chr(code): letter for code, letter in _WESTERN.items() if chr(code) in text}
    for stray, letter in strays.items():
        text = text.replace(stray, letter)
    return text.encode() if strays else content, set(strays.values())


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by a byte-order mark, or UTF-16 by the zero in every other byte."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """Return the rows that are not blank, and the delimiter, which is "" for a single column."""
    text = text.lstrip("\ufeff").replace("\0", "").replace(_END, "")
    lines = ["\n" if line.startswith("```") else line for line in io.StringIO(text, newline=None)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        delimiter = delimiter or declared[1]
        lines[0] = "\n"
    delimiter = _find_delimiter(lines) if delimiter is None else _given_delimiter(delimiter)
    rows = list(_rows(lines, delimiter))
    if rows[-1].cells != [_END]:
        raise DataError(f"A quotation mark opens in line {rows[-1].line} and never closes. Remove or close it.")
    if '"' in text:
        _refuse_swallowed_rows(rows, delimiter)
    return rows[:-1], delimiter


def _given_delimiter(delimiter: object) -> str:
    character = _DELIMITER_NAMES.get(delimiter, delimiter) if isinstance(delimiter, str) else ""
    if len(character) != 1:
        raise DataError(f"delimiter must be one character, or 'tab' or 'space', not {delimiter!r}.")
    return character


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows, and then an end mark, which an open quotation would swallow."""
    source = (line.replace("\t", " ").strip() + "\n" for line in lines) if delimiter == " " else lines
    reader = csv.reader(chain(source, [_END]), delimiter=delimiter or "\x1f", skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            cells: list[Cell] = [tidy(field) for field in fields]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"Line {line} cannot be split ({error}). Is a quotation mark left open?") from None


def _find_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that yields most numbers; a comma may be decimal, so it loses ties."""
    head = list(islice((line for line in lines if line.strip()), SAMPLE))
    scores = {delimiter: _numbers_split(head, delimiter) for delimiter in "\t;|,"}
    unsplit = sum(is_value(row.cells[0]) for row in _rows(head, ""))  # lines that are one number as they stand
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if scores[best][1] >= max(unsplit, 1) and not (unsplit and _only_titles_split(head, best)):
        return best
    if not scores[best][1] and not unsplit:
        # A table of dates has no numbers, and the spaces within "14 Jan 2025" must not pass for delimiters.
        for delimiter in scores:
            if _splits_evenly(head, delimiter):
                return delimiter
    words = [row.cells for row in _rows(head, " ")]
    spaced = sum(len(cells) > 1 and any(map(is_value, cells)) for cells in words)
    if spaced > unsplit and 2 * spaced >= len(words) - 1:
        return " "
    return "" if unsplit else max(",;\t", key="".join(head).count)


def _numbers_split(head: list[str], delimiter: str) -> tuple[int, int]:
    """Count the numbers that a delimiter sets apart: in rows that fit under a row of words, and in all rows."""
    rows = [(cells, sum(map(is_value, cells))) for _, cells in _rows(head, delimiter) if len(cells) > 1]
    width = max((len(cells) for cells, numbers in rows if not numbers), default=0)
    return sum(numbers for cells, numbers in rows if not any(cells[width:])), sum(numbers for _, numbers in rows)


def _splits_evenly(head: list[str], delimiter: str) -> bool:
    """Whether a delimiter gives equally many cells to the later half of the lines, and to a line of words."""
    rows = [row.cells for row in _rows(head, delimiter)][:-1]  # without the end mark
    widths = {len(cells) for cells in rows[len(rows) // 2 :]}
    of_words = {len(cells) for cells in rows if not re.search(r"\d", "".join(map(str, cells)))}
    return len(widths) == 1 and widths != {1} and widths <= of_words


def _only_titles_split(head: list[str], delimiter: str) -> bool:
    """Tell "Report, May" above a single column of decimal commas from a header of two columns."""
    rows = [row.cells for row in _rows(head, delimiter)]
    first = next((place for place, cells in enumerate(rows) if all(map(is_value, cells))), 0)
    return first > 0 and len(rows[first - 1]) == 1


def _refuse_swallowed_rows(rows: list[Row], delimiter: str) -> None:
    """Two stray quotation marks, such as ditto marks, would join the rows between them into one cell."""
    for (line, cells), following in pairwise(rows):
        if following.line > line + 1 and delimiter.strip(" "):
            for cell in map(str, cells):
                parts = re.split(f"[\n{re.escape(delimiter)}]", cell)
                swallowed = cell.count(delimiter) >= len(cells) - 1 and any(map(is_number, parts))
                if swallowed and ("\n" in cell or cell.endswith(delimiter)):
                    raise DataError(f"A quotation mark in line {line} joins several rows into one cell. Remove it.")
