"""What the labels of a status column say about their units, by themselves and under their header."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from numbers import Real

import numpy as np
import pandas as pd

from censreg.errors import DataError
from censreg.numerics import Array
from censreg.reading.cells import tidy
from censreg.reading.recognition import headers


class Outcome(IntEnum):
    """What became of the units of a row."""

    MISSING = 0
    FAILED = 1
    SURVIVED = 2
    LEFT_CENSORED = 3
    INTERVAL_CENSORED = 4

    @property
    def text(self) -> str:
        """The outcome in words."""
        return ("missing", "failed", "survived", "failed earlier", "failed between the bounds")[self]

    @property
    def opposite(self) -> Outcome:
        """Survival for a failure, and the reverse."""
        return Outcome.FAILED if self is Outcome.SURVIVED else Outcome.SURVIVED


BLANK = ""
#: Words that mean the same under any header, without their spaces and hyphens.
_PLAIN_WORDS = {
    Outcome.FAILED: "fail(ed|ures?|s)?|exact(failure)?|uncensored|notcensored|broken?|fractured?|dead|died|death"
    "|cracked|deceased|ausfall|ausgefallen",
    Outcome.SURVIVED: "susp(ended|ensions?|end)?|(right)?cens(ored|or)?|surviv(ed|or|ing)|runouts?|alive|unfailed"
    "|(no|non|not|didnot)(fail|failed|failure|failurefound|break|broken)|unbroken|uncracked|nocrack|still(running|working|alive|good)"
    "|zensiert|durchl\u00e4ufer",
    Outcome.LEFT_CENSORED: "leftcens(ored)?",
    Outcome.INTERVAL_CENSORED: "interval(cens(ored)?)?",
}
#: Words and letters that have these meanings only under the header of a status.
_STATUS_WORDS = {
    Outcome.FAILED: "f|event|observed|ng|nogo|reject(ed)?",
    Outcome.SURVIVED: "[scr]|rc|ro|dnf|right|running|working|operating|inservice|intact|ok|go|good|pass(ed)?|removed"
    "|withdrawn|noevent|endoftest|stopped|active|retired",
    Outcome.LEFT_CENSORED: "l|lc|left",
    Outcome.INTERVAL_CENSORED: "i|ic",
}
#: Letters that the other value of their column explains.
_LETTER_PAIRS = [("f", "p"), ("d", "a"), ("u", "c"), ("e", "c")]
_YES = {"1", "true", "yes", "y", "x", "\u2713", "\u2714", "ja", "oui", "si", "s\u00ed", "wahr", "vrai"}
_NO = {"0", "false", "no", "n", "nein", "non", "falsch", "faux"}
#: In a column of failure modes, these say that there was none.
NO_MODE = {BLANK, "-", "--", "\u2013", "\u2014", ".", "*", "none", "na", "n/a"}
#: Text that speaks of a unit that did not fail.
SURVIVOR_TALK = re.compile(
    r"\b(suspended|censor|surviv|run[ -]?out|unfailed|unbroken|alive|withdrawn|still (run|work|operat|good|in )"
    r"|(no|not|never|without|n't) (fail|break|broke|fracture)|end of test|test (end|stop|terminat))",
    re.IGNORECASE,
)
#: A legend in a header, such as "1 = failed"; the second form is "failed = 1".
_LEGENDS = (
    re.compile(r"\b(?P<code>\w)\s*=\s*(?P<word>[^\W\d]{2,}(?:[ -][^\W\d]{2,})*)"),
    re.compile(r"(?P<word>(?:(?:no|not) )?[^\W\d]{2,})\s*=\s*(?P<code>\w)\b"),
)


def label_of(value: object) -> str:
    """Spell a value so that 1, 1.0 and "1" are one label, as are "F" and "f"."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    text = str(value) if isinstance(value, Real) else tidy(str(value)).lower()
    return re.sub(r"(?<=\d)[.,]0+$", "", text)


@dataclass(frozen=True)
class Labels:
    """A column as codes of its distinct labels.

    Attributes
    ----------
    codes : ndarray of int, shape (rows,)
        Positions in `labels`.
    labels : list of str
        As `label_of` spells them; a missing value is `BLANK`. A label repeats if it was written in several ways.
    shown : dict
        Each distinct label as it was first written.
    """

    codes: Array
    labels: list[str]
    shown: dict[str, str]

    @classmethod
    def of(cls, column: pd.Series) -> Labels:
        """Code a column."""
        codes, values = pd.factorize(column)
        labels = [label_of(value) for value in values]
        shown: dict[str, str] = {}
        for label, value in zip(labels, values, strict=True):
            shown.setdefault(label, value.strip() if isinstance(value, str) else label)
        if (codes < 0).any():
            codes = np.where(codes < 0, len(labels), codes)
            labels.append(BLANK)
        if BLANK in labels:
            shown[BLANK] = "blank"
        return cls(codes, labels, shown)

    @property
    def present(self) -> set[str]:
        """The labels other than the blank."""
        return set(self.shown) - {BLANK}

    def outcomes(self, meanings: dict[str, Outcome]) -> Array:
        """Return the `Outcome` of each row."""
        return np.array([meanings[label] for label in self.labels], dtype=np.int8)[self.codes]

    def listed(self, labels: list[str] | None = None, most: int = 8) -> str:
        """Write out some of the labels, or of all."""
        shown = [self.shown[label][:30] for label in (self.shown if labels is None else labels)]
        return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def _look_up(label: str, words: dict[Outcome, str]) -> Outcome | None:
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", label))
    return next((outcome for outcome, pattern in words.items() if re.fullmatch(pattern, letters)), None)


def plain_meaning(label: str) -> Outcome | None:
    """Return what a label such as "suspended" says, whatever its column is called."""
    return _look_up(label, _PLAIN_WORDS)


def status_meaning(label: str) -> Outcome | None:
    """Return what a label such as "S" or "running" says in a column that is known to be a status."""
    return plain_meaning(label) or _look_up(label, _STATUS_WORDS)


def _paired_letters(labels: set[str]) -> dict[str, Outcome]:
    """Read two letters that explain each other, such as P and F; the result is empty for any other labels."""
    for failed, survived in _LETTER_PAIRS:
        if labels == {failed, survived}:
            return {failed: Outcome.FAILED, survived: Outcome.SURVIVED}
    return {}


def _answer(label: str) -> bool | None:
    """Return whether a label says yes or no; None if it says neither."""
    if label in _YES:
        return True
    return False if label in _NO else None


def evident_meanings(name: str, labels: Labels, *, is_status: bool = False) -> dict[str, Outcome] | None:
    """Return the outcome of each label, or None if any is in doubt; `is_status` says that the user named the column."""
    is_status = is_status or _is_named_as_status(name, labels)
    if "=" in name:
        known = _by_legend(name, labels.present)
    else:
        known = _by_yes_and_no(name, labels.present) or _by_words(labels.present, is_status=is_status)
    if not known:
        return _by_mode(labels) if name in headers.MODE else None
    if BLANK not in labels.shown:
        return known
    outcomes = set(known.values())
    is_standard = name in headers.STANDARD_NAMES and labels.present <= {"0", "1", "true", "false"}
    if is_standard or (Outcome.SURVIVED in outcomes and len(outcomes) > 1):
        return known | {BLANK: Outcome.MISSING}
    # With one outcome written, the blanks may be the other. Ticks under a header such as Runout make that plain.
    ticked = _outcome_of_yes(name)
    return known | {BLANK: ticked.opposite} if ticked is not None and outcomes == {ticked} else None


def _is_named_as_status(name: str, labels: Labels) -> bool:
    if name in headers.PERHAPS_STATUS:  # "Type" is a status if it holds Right and Exact, but not if Right and Left
        return any(map(plain_meaning, labels.present)) or labels.present == {"f", "c"}
    return name in headers.STATUS or _outcome_of_yes(name) is not None


def _outcome_of_yes(name: str) -> Outcome | None:
    """Return what 1, yes or TRUE means under a header, if the header says."""
    if name in headers.FAILED_FLAG:
        return Outcome.FAILED
    return Outcome.SURVIVED if name in headers.SURVIVED_FLAG else None


def _by_legend(name: str, present: set[str]) -> dict[str, Outcome]:
    """Read the codes by a header such as "Status (1 = failed)"."""
    text, of_yes = name.lower().replace("_", " "), _outcome_of_yes(name)
    if of_yes is None and "cens" in headers.bare(name):
        of_yes = Outcome.SURVIVED
    known = {}
    for legend in _LEGENDS:
        for match in legend.finditer(text):
            says_yes = _answer(match["word"])
            if says_yes is not None and of_yes is not None:
                known[match["code"]] = of_yes if says_yes else of_yes.opposite
            elif (outcome := status_meaning(match["word"])) is not None:
                known[match["code"]] = outcome
        if known:
            break
    unexplained = present - set(known)
    if len(known) == 1 and len(unexplained) == 1:
        known[unexplained.pop()] = next(iter(known.values())).opposite
    return {} if unexplained else {label: known[label] for label in present}


def _by_yes_and_no(name: str, present: set[str]) -> dict[str, Outcome]:
    """Read 1 and 0, yes and no, or TRUE and FALSE, under a header that says which way round they are."""
    of_yes = _outcome_of_yes(name)
    # "Censor: yes" and "Removed: yes" can be read in one way only, though "Censor: 1" and "Removed: 1" cannot.
    if headers.bare(name) in ("cens", "censor", "censoring", "removed", "withdrawn") and not present & {"0", "1"}:
        of_yes = Outcome.SURVIVED
    answers = {"t": True, "f": False} if present == {"t", "f"} else {label: _answer(label) for label in present}
    if of_yes is None or None in answers.values():
        return {}
    return {label: of_yes if says_yes else of_yes.opposite for label, says_yes in answers.items()}


def _by_words(present: set[str], *, is_status: bool) -> dict[str, Outcome]:
    """Read labels such as F and S. Under a header that is no status's they must be unmistakable, and of two kinds."""
    if present == {"f", "s"}:
        is_status = True
    if is_status and _paired_letters(present):
        return _paired_letters(present)
    if _left_may_have_left(present):
        return {}
    known = {}
    for label in present:
        outcome = status_meaning(label) if is_status else plain_meaning(label)
        if outcome is None:
            return {}
        known[label] = outcome
    return known if is_status or len(set(known.values())) > 1 else {}


def _left_may_have_left(present: set[str]) -> bool:
    """Whether "left" may mean that a unit left the test, since no other label is a kind of censoring."""
    return bool(present & {"left", "l"}) and not any(re.match("right|r$|interval|i$|exact", x) for x in present)


def _by_mode(labels: Labels) -> dict[str, Outcome] | None:
    """Read failure modes, among which survivors are either blank or called so."""
    blanks = NO_MODE & set(labels.shown)
    modes = set(labels.shown) - blanks
    # A suspension is also a part that can fail, and a single letter may be any mode's.
    called_so = {x for x in modes if len(x) > 1 and status_meaning(x) is Outcome.SURVIVED} - {"right", "suspension"}
    unclear = [label for label in modes - called_so if label == "0" or SURVIVOR_TALK.search(label)]
    if unclear or bool(blanks) == bool(called_so) or not modes:
        return None
    return {label: Outcome.SURVIVED if label in blanks | called_so else Outcome.FAILED for label in labels.shown}


def given_meanings(name: str, labels: Labels, failed: Sequence[object]) -> dict[str, Outcome]:
    """Return the outcome of each label, when the user has listed those of failures."""
    failures = typed_labels(failed, labels)
    if absent := sorted(failures - set(labels.shown)):
        raise DataError(f"No row of '{name}' is {absent[0]!r}. Its values are {labels.listed()}.")
    meanings: dict[str, Outcome] = {}
    for label in labels.shown:
        # A failure that is called left- or interval-censored stays one, whether or not it was listed.
        said = plain_meaning(label)
        if name in headers.STATUS or name in headers.PERHAPS_STATUS:
            said = status_meaning(label) if label in failures or not _left_may_have_left(labels.present) else said
        if said in (Outcome.LEFT_CENSORED, Outcome.INTERVAL_CENSORED):
            meanings[label] = said
        else:
            meanings[label] = Outcome.FAILED if label in failures else Outcome.SURVIVED
    # Where survivors have a label of their own, a blank is a gap in the record.
    survivors_have_a_label = any(meanings[label] is Outcome.SURVIVED for label in labels.present)
    if meanings.get(BLANK) is Outcome.SURVIVED and survivors_have_a_label and name not in headers.MODE:
        meanings[BLANK] = Outcome.MISSING
    return meanings


def typed_labels(failed: Sequence[object], labels: Labels) -> set[str]:
    """Spell what the user typed as the column does; "a,b" is two labels, unless the column has it as one."""
    typed = set()
    for value in failed:
        whole = label_of(value)
        for label in [whole] if whole in labels.shown else map(label_of, whole.split(",")):
            if label not in labels.shown:
                synonyms = {"blank": BLANK, "1": "true", "0": "false", "true": "1", "false": "0"}
                label = synonyms[label] if synonyms.get(label) in labels.shown else label
            typed.add(label)
    return typed
