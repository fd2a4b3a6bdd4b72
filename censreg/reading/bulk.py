"""Read a long text file: its two ends show the layout, and pandas' parser then does the rows between them.

The result is that of reading every row by hand. Where it might not be, there is none, and the caller does read by hand.
"""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from censreg.errors import DataError
from censreg.limits import check_memory
from censreg.numerics import Array
from censreg.progress import progress_bar
from censreg.reading.cells import NO_LABEL, Cell, Row, is_missing, number, tidy_all
from censreg.reading.layout import HeaderLine, Table, find_table
from censreg.reading.tabs import line_up
from censreg.reading.text import SAMPLE, split_rows

#: The lines that are read by hand, at the start and at the end.
_HEAD, _TAIL = 3 * SAMPLE, 50
_BYTES_AT_A_TIME = 2_000_000
#: Memory for each cell: as it is parsed and then joined, and as a distinct piece of text.
_BYTES_FOR_A_CELL, _BYTES_FOR_A_LABEL = 20, 200
#: Before version 3.1, pandas by default gets the last digit of some numbers wrong.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
#: Letters and then a digit, as in SN0012, or a date: surely neither a number nor a word for a missing value.
_SERIAL_NUMBER = r"(?:[A-Za-z][A-Za-z_ -]*|[0-9]+[-/][0-9]+[-/])[0-9](?:[ -~]*[0-9A-Za-z])?"
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_NO_NUMBER = sorted(label for label in NO_LABEL | {"-", "null", "NULL", "None", ".", "?", "*"} if is_missing(label))
TOO_LARGE = "Split the file, or tabulate equal rows with a column of counts."


class _Irregular(Exception):
    """Some line between the two ends needs to be read by hand."""


def table_in_bulk(content: bytes, delimiter: str | None, decimal: str | None, header_line: HeaderLine) -> Table | None:
    """Return the table in some UTF-8 text; None if that is short, or has a comment or a like oddity among its rows."""
    if b"\r" in content and _LONE_RETURN.search(content):
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = _HEAD + (header_line if isinstance(header_line, int) and header_line > 0 else 0)
    if _start_of_line(content, 2 * (head + _TAIL)) == len(content) or b"\0" in content or b"\x03" in content:
        return None
    try:
        return _LongFile(content, head, delimiter, decimal, header_line).table()
    except _Irregular:
        return None


class _Columns(NamedTuple):
    """Columns by their places: of plain numbers, of serial numbers such as SN0012, and of any other text."""

    numbers: dict[int, Array]
    serials: dict[int, pd.Series]
    labels: dict[int, _Labels]


class _LongFile:
    """A file with its `outline`: the table that its first and last lines would make."""

    def __init__(
        self, content: bytes, head: int, delimiter: str | None, decimal: str | None, header_line: HeaderLine
    ) -> None:
        self.content = content
        self._bytes = np.frombuffer(content, np.uint8)
        self._read_ends(head, delimiter, header_line)
        # Without a comma in any cell, nothing can suggest that it is the decimal mark.
        has_no_comma = self.outline.delimiter == "," and b'"' not in content
        self.known_mark = decimal or ("." if has_no_comma else None)
        self.mark = self.known_mark or ("," if any(map(_shows_decimal_comma, self.outline.columns.values())) else ".")

    def _read_ends(self, head: int, delimiter: str | None, header_line: HeaderLine) -> None:
        content = self.content
        head_end = _start_of_line(content, head + 1)
        tail_start = len(content)
        while tail_start > head_end and content[tail_start - 1] in b" \t\r\n,;":
            tail_start -= 1
        for _ in range(_TAIL):
            tail_start = content.rfind(b"\n", 0, max(tail_start, 0))
        if tail_start < head_end:
            raise _Irregular
        left_out = int(np.count_nonzero(self._bytes[head_end : tail_start + 1] == ord("\n")))
        text = (content[:head_end] + content[tail_start + 1 :]).decode()
        try:
            rows, delimiter = split_rows(text, delimiter)
            rows = [Row(line + left_out * (line > head), cells) for line, cells in rows]
            if len(rows) <= SAMPLE or rows[SAMPLE].line > head:
                raise _Irregular
            if delimiter == "\t" and line_up(rows, header_line) != rows:
                raise _Irregular
            self.outline = find_table(rows, header_line, delimiter)
        except DataError:
            if '"' in text:  # the cut may have fallen inside a quotation
                raise _Irregular from None
            raise
        self.first, self.last = int(self.outline.lines[0]), int(self.outline.lines[-1])
        if self.first > head or self.last <= head:
            raise _Irregular
        self.start = _start_of_line(content, self.first)
        self.end = _start_of_line(content, self.last + 1 - head - left_out, tail_start + 1)
        self.header = next(cells for line, cells in rows if line == self.outline.header_line)
        self.footers = {cells[0] for line, cells in rows if line > self.last}
        self.width = max(len(cells) for line, cells in rows if self.first <= line <= self.last)
        self.width = max(self.width, len(self.header))

    def table(self) -> Table:
        outline, rows = self.outline, self.last - self.first + 1
        check_memory(_BYTES_FOR_A_CELL * rows * (self.width + 1), TOO_LARGE)
        plain = {outline.places[name] for name, cells in outline.columns.items() if self._are_plain(cells)}
        serial = {outline.places[name] for name, cells in outline.columns.items() if _are_serial_numbers(cells)}
        numbers, serials, labels = self._parse(range(self.width), plain, serial)
        doubtful = [place for place in plain if not self._are_certain(place, numbers.get(place))]
        if doubtful := doubtful + [place for place in serial if place not in serials]:
            numbers = {place: values for place, values in numbers.items() if place not in doubtful}
            labels |= self._parse(doubtful, (), ()).labels
        has_no_gaps = bool(serials) or any(not np.isnan(values).any() for values in numbers.values())
        self._check_labels(labels, has_no_gaps=has_no_gaps)

        lines = np.arange(self.first, self.last + 1)
        filled = None if has_no_gaps else self._filled_rows(numbers, labels)
        table = replace(outline, columns=dict(outline.columns), lines=lines if filled is None else lines[filled])
        for name, place in outline.places.items():
            if place in serials:
                table.parsed[name] = serials[place]
                continue
            if place in numbers:
                table.parsed[name] = numbers[place] if filled is None else numbers[place][filled]
                continue
            cells, codes = labels[place].cells, labels[place].codes
            if filled is not None:
                codes, used = pd.factorize(codes[filled])
                cells = [cells[code] for code in used]
            table.columns[name], table.codes[name] = list(cells), codes
        return table

    def _are_plain(self, cells: list[Cell]) -> bool:
        """Whether pandas would read the cells of the outline as we do, which it would not if they group thousands."""
        present = [str(cell) for cell in cells if cell not in _NO_NUMBER]
        digits = set(f"0123456789+-eE{self.mark}")
        has_usable_mark = self.mark != self.outline.delimiter
        return bool(present) and has_usable_mark and set("".join(present)) <= digits

    def _are_certain(self, place: int, values: Array | None) -> bool:
        """Whether pandas found numbers alone, and none of them could be 1.250 for a thousand and a quarter."""
        if values is None:
            return False
        if values.dtype.kind == "i" or self.known_mark:
            return True
        name = next(name for name, own in self.outline.places.items() if own == place)
        return _shows_mark(self.outline.columns[name], self.mark)

    def _parse(self, places: Collection[int], plain: Collection[int], serial: Collection[int]) -> _Columns:
        """Parse the columns at `places`. A `plain` or a `serial` one that turns out to be otherwise is left out."""
        numbers: dict[int, list[Array]] = {place: [] for place in plain}
        serials: dict[int, list[pd.Series]] = {place: [] for place in serial}
        labels = {place: _Labels() for place in places if place not in plain and place not in serial}
        rows, read = self.last - self.first + 1, 0
        for chunk in self._chunks(plain, serial):
            for place in list(serials):
                if chunk[place].str.fullmatch(_SERIAL_NUMBER, na=False).all():
                    serials[place].append(chunk[place])
                else:
                    del serials[place]
            for place in list(numbers):
                if chunk[place].dtype.kind in "if":
                    numbers[place].append(chunk[place].to_numpy())
                else:
                    del numbers[place]
            for place, column in labels.items():
                column.add(chunk[place].to_numpy())
            read += len(chunk)
            distinct = sum(len(column.cells) for column in labels.values()) + read * len(serials) / 3
            check_memory(_BYTES_FOR_A_LABEL * distinct * (rows - read) / read, TOO_LARGE)
        return _Columns(
            {place: np.concatenate(numbers.pop(place)) for place in list(numbers)},
            {place: pd.concat(parts, ignore_index=True).rename(None) for place, parts in serials.items()},
            labels,
        )

    def _chunks(self, plain: Collection[int], serial: Collection[int]) -> Iterator[pd.DataFrame]:
        """Yield the rows of data, one to a line, some megabytes at a time."""
        content, start = self.content, self.start
        # pandas takes a first line that is too long for one with an index, so each chunk gets a line that is sound.
        sound_line = content[start : content.index(b"\n", start) + 1]
        with progress_bar("reading", self.end - start, "B") as advance:
            while start < self.end:
                end = content.find(b"\n", start + _BYTES_AT_A_TIME, self.end) + 1 or self.end
                lines = np.count_nonzero(self._bytes[start : end - 1] == ord("\n")) + 1
                chunk = self._parsed(sound_line + content[start:end], plain, serial).iloc[1:]
                if len(chunk) != lines:  # a cell has several lines
                    raise _Irregular
                advance(end - start)
                start = end
                yield chunk

    def _parsed(self, text: bytes, plain: Collection[int], serial: Collection[int]) -> pd.DataFrame:
        delimiter = str(self.outline.delimiter)
        try:
            return pd.read_csv(
                io.BytesIO(text),
                sep={"": "\x1f", " ": r"\s+"}.get(delimiter, delimiter),
                header=None,
                names=range(self.width),
                # pandas is quicker if left to infer the serial numbers, which the sound line shows to be text.
                dtype={place: object for place in range(self.width) if place not in plain and place not in serial},
                na_values=dict.fromkeys(plain, _NO_NUMBER),
                keep_default_na=False,
                decimal=self.mark if plain else ".",
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                engine="c",
                **_EXACT_FLOATS,
            )
        except (ValueError, OverflowError):
            raise _Irregular from None

    def _check_labels(self, labels: dict[int, _Labels], *, has_no_gaps: bool) -> None:
        """Look for what only columns of text can hide: a comment, a second header, or a label like the footer's."""
        comment_mark = "\0# " if has_no_gaps else "\0#"  # "#12" is a comment only if it stands alone
        if 0 in labels:
            text = "\0" + "\0".join(labels[0].cells)
            if comment_mark in text or "\0```" in text or any(footer in labels[0].cells for footer in self.footers):
                raise _Irregular
        named = self.outline.places.values()
        if any(any(column.cells) for place, column in labels.items() if place not in named):
            raise _Irregular
        if all(place in labels and name in labels[place].cells for place, name in enumerate(self.header)):
            raise _Irregular

    def _filled_rows(self, numbers: dict[int, Array], labels: dict[int, _Labels]) -> Array | None:
        """Mark the rows that are not blank; None if all are. A row of NA is not blank."""
        blank = np.ones(self.last - self.first + 1, bool)
        for values in numbers.values():
            blank &= np.isnan(values)
        for column in labels.values():
            blank &= (np.array(column.cells, dtype=object) == "")[column.codes]
        if not blank.any():
            return None
        ends = np.append(np.flatnonzero(self._bytes == ord("\n")), len(self.content))
        padding = f' \t\r\n"{self.outline.delimiter}'.encode()
        for row in np.flatnonzero(blank) if numbers else ():
            line = self.content[ends[self.first + row - 2] : ends[self.first + row - 1]]
            blank[row] = not line.strip(padding)
        return ~blank


class _Labels:
    """A column of text: the distinct `cells` of each chunk in turn, and each row's place among them."""

    def __init__(self) -> None:
        self.cells: list[str] = []
        self._codes: list[Array] = []

    def add(self, column: Array) -> None:
        codes, distinct = pd.factorize(column)
        if codes.min() < 0:  # a short row lacks its last cells
            codes, distinct = pd.factorize(np.where(codes < 0, "", column))
        self._codes.append((codes + len(self.cells)).astype(np.int32))
        self.cells += tidy_all(distinct.tolist())

    @property
    def codes(self) -> Array:
        return np.concatenate(self._codes)


def _start_of_line(content: bytes, line: int, start: int = 0) -> int:
    """Return where a line starts, counting from 1 at `start`; the end, if there is no such line."""
    for _ in range(line - 1):
        start = content.find(b"\n", start) + 1 or len(content)
    return start


def _are_serial_numbers(cells: list[Cell]) -> bool:
    """Whether the cells seldom repeat, so that listing the distinct ones would save nothing, and need no tidying."""
    return len(set(cells)) > len(cells) / 2 and all(re.fullmatch(_SERIAL_NUMBER, str(cell)) for cell in cells)


def _shows_mark(cells: list[Cell], mark: str) -> bool:
    """Whether some cell is a number with this decimal mark, and not with the other."""
    other = "," if mark == "." else "."
    return any(mark in str(cell) and number(cell, mark) is not None and number(cell, other) is None for cell in cells)


def _shows_decimal_comma(cells: list[Cell]) -> bool:
    return _shows_mark(cells, ",")
