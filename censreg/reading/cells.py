"""What one cell holds: a number in either decimal convention, a missing value, or text."""

from __future__ import annotations

import re
import unicodedata
from typing import Any, NamedTuple

_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv", "#wert!"}
#: Missing in any column, as in R and pandas.
NO_LABEL = {"", "NA", "N/A", "n/a", "NaN", "nan", "<NA>"} | {error.upper() for error in _SPREADSHEET_ERRORS}
#: Missing among numbers only: "none" or "-" can be a label.
_NO_NUMBER = {label.lower() for label in NO_LABEL} | {"null", "none", "-", "--", "\u2013", "\u2014", ".", "*", "?"}
_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]|\x1b\\[[0-9;]*m")


class Row(NamedTuple):
    """The cells of one line of a file, or one row of a sheet; an empty cell is ""."""

    line: int
    cells: list[Any]


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}([{grouping} '\u2019])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
    return re.compile(rf"[+-]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: str) -> str:
    """Drop what cannot be seen, and spell accents one way, so that labels that look equal are equal."""
    if not text.isprintable():
        text = _INVISIBLE.sub("", text).replace("\xa0", " ")
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text).strip()


def number(cell: Any, decimal: str) -> int | float | None:
    """Read a cell with the given decimal mark; None if it is no number in that convention."""
    if not isinstance(cell, str):
        return cell if type(cell) in (int, float) else None
    if not cell.isascii():
        # Width and spacing alone: NFKC would also turn 10 with a raised 3 into 103.
        cell = "".join(unicodedata.normalize("NFKC", x) if x.isspace() or x >= "\uff00" else x for x in cell)
        cell = cell.replace("\u2212", "-").replace("\u221e", "inf")
    if not (match := _NUMBER[decimal].fullmatch(cell.lower())):
        return None
    plain = cell.replace(match[1], "") if match[1] else cell
    return int(plain) if len(plain) < 19 and plain.lstrip("+-").isdigit() else float(plain.replace(",", "."))


def is_number(cell: Any) -> bool:
    """Whether a cell is a number in either convention."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_missing(cell: Any) -> bool:
    """Whether a cell stands for a missing number."""
    return isinstance(cell, str) and cell.lower() in _NO_NUMBER


def is_text(cell: Any) -> bool:
    """Whether a cell holds words."""
    return isinstance(cell, str) and not is_missing(cell) and not is_number(cell)


def column_key(name: str) -> str:
    """Spell a header as `read_table` does: in lower case, with underscores for spaces."""
    return "_".join(tidy(name).lower().split())
