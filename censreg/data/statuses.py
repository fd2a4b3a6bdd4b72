"""Recognise a column that says which units failed, by its name and its values.

This serves only to stop a call that would take survivors for failures. It is narrower than the vocabulary by which a
sheet is read, since a column that has no part in a life test must never stop a fit.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

import numpy as np
import pandas as pd

from censreg.data.columns import plain_values


class Header(Enum):
    """What the name of a column says about a status in it."""

    FAILED = auto()  # 1 or "yes" is a failure
    SURVIVED = auto()  # 1 or "yes" is a survivor
    STATUS = auto()  # it does not say which way round
    MODE = auto()  # the cause of a failure, if there was one
    OTHER = auto()


_FLAG = "(flag|indicator|ind|yn)?"
_HEADERS = {
    Header.FAILED: re.compile(
        f"(is|has|did)?(event(observed|occurred)?|fail(ed|ure)?|observed|dead|died|death|broken?|uncensored){_FLAG}"
    ),
    Header.SURVIVED: re.compile(
        f"(is|was|still)?((right)?censored|suspended|runout|surviv(ed|or)|alive|unfailed|notfailed){_FLAG}"
    ),
    Header.STATUS: re.compile(
        f"(event|fail(ure)?|censor(ing)?|vital|survival|unit|test)?status|fustat|state|outcome|delta|f(or)?s"
        f"|cens(or(ing)?)?{_FLAG}|cnsr"
    ),
    Header.MODE: re.compile("fail(ure)?(mode|cause)|(mode|cause)(of(failure|death))?"),
}
#: Labels that mean a survivor under any header; those that do so in a status; and those of a failure there.
_PLAIN_SURVIVOR = re.compile(r"(right)?censor(ed)?|suspended|surviv(ed|or)|runout|unfailed|(not?|didnot)fail(ed|ure)?")
_SURVIVOR = re.compile(rf"{_PLAIN_SURVIVOR.pattern}|susp(ension)?|cens|alive|(still)?(working|running)|intact|ok|none")
_FAILURE = re.compile(r"(?!not?|un|didnot).*(fail|broke|fractur).*|dead|death|died|event")
_YES, _NO = {"1", "true", "t", "yes", "y", "x"}, {"0", "false", "f", "no", "n"}
#: A column with more labels than this among its first rows is no status.
_MOST_LABELS, _FIRST_ROWS = 30, 1_000


@lru_cache(maxsize=1024)
def bare(text: str) -> str:
    """Reduce a header or a label to its letters and digits, without a unit or a legend in brackets."""
    return re.sub(r"[\W_]", "", re.sub(r"(?<=.)\(.*\)", "", text[:80].lower()))


@lru_cache(maxsize=1024)
def header_of(name: str) -> Header:
    """Classify the name of a column."""
    return next((kind for kind, pattern in _HEADERS.items() if pattern.fullmatch(bare(name))), Header.OTHER)


def means_survivor(label: object, *, in_a_status: bool = False) -> bool:
    """Whether a label says that a unit did not fail. Some, such as "suspension" and "OK", do so only in a status."""
    return isinstance(label, str) and bool((_SURVIVOR if in_a_status else _PLAIN_SURVIVOR).fullmatch(bare(label)))


def is_empty_text(label: object) -> bool:
    """Whether a cell holds text, but no more than spaces."""
    return isinstance(label, str) and not label.strip()


@dataclass(frozen=True)
class Status:
    """The values of a column that shows survivors, as they are most likely meant. A blank cell is None."""

    failed: list[object]
    survived: list[object]

    def event(self, column: str) -> str:
        """Write the condition that holds for the failures, for a formula in which `column` is the column."""
        if self.survived == [None]:
            return f"{column}.notna()"
        if self.failed == [None]:
            return f"{column}.isna()"
        if self.failed == [1] and self.survived == [0]:
            return column
        is_by_failures = len(self.failed) == 1
        listed = [label for label in (self.failed if is_by_failures else self.survived) if label is not None]
        if len(listed) == 1:
            return f"{column} {'==' if is_by_failures else '!='} {listed[0]!r}"
        return f"!({column} %in% c({', '.join(map(repr, listed))}))"


def read_status(name: str, column: pd.Series) -> Status | None:
    """Return the reading of a column if it shows survivors, and None if it shows none or is no status."""
    header = header_of(name)
    is_text = column.dtype.kind in "OU"
    if not is_text and (header is Header.OTHER or column.dtype.kind not in "biuf"):
        return None
    try:
        if len(column) > _FIRST_ROWS and column.iloc[:_FIRST_ROWS].nunique() > _MOST_LABELS:
            return None
        found = pd.unique(plain_values(column.drop_duplicates())).tolist()
    except TypeError:  # cells that hold lists or the like
        return None
    labels = [_plain_label(label) for label in found if not pd.isna(label)]
    if not labels or len(labels) > _MOST_LABELS:
        return None
    has_blanks = len(labels) < len(found)
    is_coded = all(isinstance(label, int) for label in labels)
    survived = _survivors_codes(name, labels) if is_coded else _survivors_words(header, labels)
    failed = [label for label in labels if label not in survived]
    if has_blanks and not survived and _are_failures(header, labels):
        return Status(failed, [None])
    if has_blanks and not failed and header is Header.SURVIVED:
        return Status([None], survived)  # ticks
    return Status(failed, survived) if survived else None


def _plain_label(label: object) -> object:
    """Make an int of a whole number or a boolean."""
    is_number = isinstance(label, int | float | np.number | np.bool_)
    return int(label) if is_number and float(label).is_integer() else label  # type: ignore[arg-type, call-overload]


def _survivors_codes(name: str, labels: list[object]) -> list[object]:
    header, codes = header_of(name), set(labels)
    if header is Header.SURVIVED:
        return [1] if 1 in codes and codes <= {0, 1} else []
    if header in (Header.FAILED, Header.STATUS):
        if codes in ({1, 2}, {-1, 1}):  # as in R, and in JMP
            return [1 if 2 in codes else -1]
        # Beside 0, several codes may be causes; but under a name such as "state" they may be anything.
        is_plain = header is Header.FAILED or bare(name).endswith("status")
        if codes == {0, 1} or (is_plain and 0 in codes and codes <= set(range(10))):
            return [0]
    return []


def _survivors_words(header: Header, labels: list[object]) -> list[object]:
    words = {label: bare(str(label)) for label in labels}
    said = set(words.values()) - {""}
    if header in (Header.FAILED, Header.SURVIVED, Header.STATUS):
        if said and said <= _YES | _NO and (said != {"f"} or header is Header.SURVIVED):
            return [x for x in labels if words[x] in (_YES if header is Header.SURVIVED else _NO | {""})]
        if said in ({"f", "s"}, {"f", "c"}):
            return [x for x in labels if words[x] != "f"]
    in_a_status = header is not Header.OTHER
    survived = [label for label in labels if means_survivor(label, in_a_status=in_a_status)]
    if header is Header.MODE:  # among which a suspension is a part
        survived = [label for label in survived if words[label] != "suspension"]
    if header is Header.STATUS and not survived:  # "failed" and anything else
        rest = [label for label in labels if not _FAILURE.fullmatch(words[label])]
        survived = rest if len(rest) < len(labels) else []
    empty = [label for label in labels if is_empty_text(label)]
    others = [label for label in labels if label not in empty]
    return list(dict.fromkeys([*survived, *empty])) if survived or _are_failures(header, others) else []


def _are_failures(header: Header, labels: list[object]) -> bool:
    """Whether the labels name failures, so that a blank among them is a survivor."""
    if header is Header.STATUS:
        return all(bare(str(x)) in ("1", "f") or _FAILURE.fullmatch(bare(str(x))) for x in labels)
    is_text = all(isinstance(label, str) for label in labels)
    return header in (Header.FAILED, Header.MODE) and bool(labels) and (is_text or labels == [1])
