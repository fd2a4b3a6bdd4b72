"""What one cell holds: a number in either decimal convention, a censored one such as 40+, a missing value, or text."""

from __future__ import annotations

import re
import unicodedata
from datetime import date, time, timedelta
from typing import NamedTuple, TypeAlias

#: A text file holds only text; a workbook has the other kinds too.
Cell: TypeAlias = str | float | bool | date | time | timedelta

_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv", "#wert!"}
#: Missing in any column, as in R and pandas.
NO_LABEL = {"", "NA", "N/A", "n/a", "NaN", "nan", "<NA>"} | {error.upper() for error in _SPREADSHEET_ERRORS}
#: Missing among numbers only: "none" or "-" can be a label.
_NO_NUMBER = {label.lower() for label in NO_LABEL} | {"null", "none", "-", "--", "\u2013", "\u2014", ".", "*", "?"}
_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]|\x1b\\[[0-9;]*m")
_MARKED = re.compile(r"(?P<before>[<>]=?|[\u2264\u2265])\s*(?P<late>.+)|(?P<early>.+?)\s*(?P<after>[+*\uff0b])")
#: Whole numbers with fewer characters than this fit in 64 bits.
_INT64_DIGITS = 19


class Row(NamedTuple):
    """The cells of one line of a file, or one row of a sheet; an empty cell is ""."""

    line: int
    cells: list[Cell]


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    """Match a number; the first group is the character that sets its thousands apart."""
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}([{grouping} '\u2019])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[+-]?(?:{digits}(?:e[+-]?[0-9]+)?|inf|infinity)")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: str) -> str:
    """Drop what cannot be seen, and spell accents one way, so that labels that look equal are equal."""
    if not text.isprintable():
        text = _INVISIBLE.sub("", text).replace("\xa0", " ")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return text.strip()


def tidy_all(texts: list[str]) -> list[str]:
    """Apply `tidy` to many cells, most often by finding that none needs it."""
    joined = "|".join(["", *texts, ""])
    if joined.isascii() and joined.isprintable() and " |" not in joined and "| " not in joined:
        return texts
    return list(map(tidy, texts))


def number(cell: Cell, decimal: str) -> float | None:
    """Read a cell with the given decimal mark; None if it is no number in that convention. An int stays an int."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, int | float) and not isinstance(cell, bool) else None
    if not cell.isascii():
        # Width and spacing alone: NFKC would also turn 10 with a raised 3 into 103.
        cell = "".join(unicodedata.normalize("NFKC", x) if x.isspace() or x >= "\uff00" else x for x in cell)
        cell = cell.replace("\u2212", "-").replace("\u221e", "inf")
    match = _NUMBER[decimal].fullmatch(cell.lower())
    if match is None:
        return None
    plain = cell.replace(match[1], "") if match[1] else cell
    if len(plain) < _INT64_DIGITS and plain.lstrip("+-").isdigit():
        return int(plain)
    return float(plain.replace(",", "."))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number in either convention."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def split_mark(cell: Cell) -> tuple[Cell, str]:
    """Split a censored number, such as 40+ or <5, into the number and its mark; any other cell has the mark ""."""
    match = _MARKED.fullmatch(cell) if isinstance(cell, str) else None
    if match is None or not is_number(match["late"] or match["early"]):
        return cell, ""
    return match["late"] or match["early"], match["before"] or match["after"]


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number, censored or not."""
    return is_number(cell) or split_mark(cell)[1] != ""


def is_missing(cell: Cell) -> bool:
    """Whether a cell stands for a missing number."""
    return isinstance(cell, str) and cell.lower() in _NO_NUMBER


def is_text(cell: Cell) -> bool:
    """Whether a cell holds words."""
    return isinstance(cell, str) and not is_missing(cell) and not is_value(cell)


def column_key(name: str) -> str:
    """Spell a header as `read_table` does: in lower case, with underscores for spaces."""
    return "_".join(tidy(name).lower().split())
