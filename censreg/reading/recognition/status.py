"""Find the column that tells failures from survivors, and which way round it is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from censreg.errors import DataError, Remedy
from censreg.numerics import Array
from censreg.reading.recognition import headers
from censreg.reading.recognition.labels import (
    BLANK,
    NO_MODE,
    SURVIVOR_TALK,
    Labels,
    Outcome,
    evident_meanings,
    given_meanings,
    plain_meaning,
    status_meaning,
    typed_labels,
)
from censreg.reading.recognition.ledger import Ledger

#: A column with more distinct values than this is no status, unless its name says so.
_MOST_LABELS = 12
#: Numbers under a header such as Result are measurements if they take more values than this.
_MOST_CODES = 3


@dataclass(frozen=True)
class Status:
    """A column, and the outcome that each of its labels stands for."""

    name: str
    labels: Labels
    meanings: dict[str, Outcome]

    @property
    def outcomes(self) -> Array:
        """The `Outcome` of each row."""
        return self.labels.outcomes(self.meanings)

    @property
    def description(self) -> str:
        """Such as "status (F = failed; S = survived)"."""
        parts = []
        for outcome in sorted(set(self.meanings.values()) - {Outcome.MISSING}):
            labels = [label for label in self.labels.shown if self.meanings[label] is outcome]
            parts.append(f"{self.labels.listed(labels)} = {outcome.text}")
        return f"status ({'; '.join(parts)})"

    def contradicts(self, other: Status) -> Array:
        """Mark the rows that one column calls survivors and the other failures."""
        mine, theirs = self.outcomes, other.outcomes
        both_known = (mine != Outcome.MISSING) & (theirs != Outcome.MISSING)
        return both_known & ((mine == Outcome.SURVIVED) != (theirs == Outcome.SURVIVED))


def status_in(ledger: Ledger, name: str) -> Status | None:
    """Read a column as a status, if it is one beyond doubt."""
    if not (ledger.has_at_most(_MOST_LABELS, name) or name in headers.MODE):
        return None
    labels = Labels.of(ledger.frame[name])
    meanings = evident_meanings(name, labels)
    return None if meanings is None else Status(name, labels, meanings)


def evident_status(ledger: Ledger, names: Sequence[str]) -> Status | None:
    """Return the status, if one of some columns is that beyond doubt. Any other such column must agree."""
    found = [status for name in names if (status := status_in(ledger, name))]
    # A failure whose mode is unknown has a blank mode too, so a mode is the last resort.
    found = [status for status in found if status.name not in headers.MODE] or found
    if not found:
        return None
    chosen, *others = sorted(found, key=lambda status: status.name not in headers.STANDARD_NAMES)
    for other in others:
        ledger.withheld.add(other.name)
        if (differs := chosen.contradicts(other)).any():
            ledger.doubts.ask(
                f"The columns '{chosen.name}' and '{other.name}' disagree on whether row {ledger.row(differs)} failed.",
                {f"'{name}' is right": Remedy(status=name) for name in (chosen.name, other.name)},
            )
    return chosen


def given_status(ledger: Ledger, name: str | None, failed: Sequence[object] | None, names: list[str]) -> Status | None:
    """Read the status as the user said: by its column, by the labels of its failures among `names`, or by both."""
    column = name or _column_with(ledger, names, failed or ())
    labels = Labels.of(ledger.frame[column])
    if failed is None:
        meanings = evident_meanings(column, labels, is_status=True)
        if meanings is None:
            ask_which_way_round(ledger, column)
        return None if meanings is None else Status(column, labels, meanings)
    status, plain = Status(column, labels, given_meanings(column, labels, failed)), status_in(ledger, column)
    may_be_a_slip = name is None and column not in headers.MODE and len(labels.shown) > 1
    if may_be_a_slip and plain is not None and status.contradicts(plain).all():
        ledger.doubts.ask(
            f"{Remedy(failed=...)} reverses what '{column}' says: {plain.description}.",
            {"that is meant": Remedy(status=column), "it is not": "leave it out"},
        )
    return status


def may_be_status(ledger: Ledger, name: str) -> bool:
    """Whether the name or the values of a column suggest that it sets survivors apart."""
    column = ledger.frame[name]
    if name in headers.QUANTITY or name in headers.TRUNCATION or name in headers.DATE:
        return False
    is_named_so = name in headers.STATUS or name in headers.FAILED_FLAG or name in headers.SURVIVED_FLAG
    if ledger.has_at_most(1, name, blank_counts=True):
        return is_named_so or (name in headers.SURVIVOR_COUNT and bool((ledger.numbers(name) > 0).any()))
    is_text = column.dtype.kind not in "biufmM" and not headers.is_identifier(name)
    if is_text and SURVIVOR_TALK.search("\n".join(map(str, column.dropna().unique()))):
        return True
    if name in headers.MODE:
        return bool({"0", *NO_MODE} & set(Labels.of(column).shown))
    if name in headers.SURVIVOR_COUNT or name in headers.FAILURE_COUNT:
        return True
    if not ledger.has_at_most(_MOST_LABELS, name):
        return False
    labels = Labels.of(column)
    if is_named_so or name in headers.HINTS_AT_STATUS:
        return name == "r" or not (ledger.is_numeric(name) and len(labels.present) > _MOST_CODES)
    if name in headers.PERHAPS_STATUS and labels.present <= {"0", "1", "true", "false"}:
        return True
    if name in headers.REMARKS:
        return Outcome.SURVIVED in map(status_meaning, labels.present)
    return any(map(plain_meaning, labels.present)) or labels.present in ({"f", "c"}, {"f", "s"})


def question_status(ledger: Ledger, names: Sequence[str]) -> bool:
    """Ask about the likeliest of some columns that may mark survivors, but do not say how. Say whether there is one."""
    doubtful = [name for name in names if may_be_status(ledger, name)]
    if doubtful:
        ask_which_way_round(
            ledger, min(doubtful, key=lambda x: (x not in headers.STANDARD_NAMES, x not in headers.STATUS))
        )
    return bool(doubtful)


def ways_round(name: str, column: pd.Series) -> dict[str, Remedy | str]:
    """List what the labels of a status may mean, without favouring either answer."""
    labels = Labels.of(column)
    if not labels.present:
        return {"it has lost its values": "fill it in"}
    if len(labels.present) == 2 or len(labels.shown) <= 2:
        shown = [labels.shown[label] for label in sorted(labels.present if len(labels.present) == 2 else labels.shown)]
        return {f"{label[:30]} marks a failure": Remedy(status=name, failed=label) for label in shown}
    listing = f"give {Remedy(status=name)}, and list in {Remedy(failed=...)} every value that is a failure"
    return {"it marks survivors": f"{listing}, with commas between them"}


def ask_which_way_round(ledger: Ledger, name: str) -> None:
    """Ask what the values of a column mean. That accounts for any column that says the same."""
    labels, ways = Labels.of(ledger.frame[name]), ways_round(name, ledger.frame[name])
    if (name in headers.SURVIVOR_COUNT or name == "r") and ledger.is_whole(name):
        ways["it counts the survivors withdrawn at each failure"] = "rename it 'removed'"
    ways["every unit failed"] = Remedy(status="none")
    alike = [x for x in ledger.free if may_be_status(ledger, x) and (x in headers.MODE or ledger.follows(x, [name]))]
    finding = (
        f"The column '{name}' may mark survivors, but its values ({labels.listed()}) do not say which rows failed."
    )
    ledger.ask([name, *alike], finding, ways)


def question_blanks(ledger: Ledger, status: Status, blank: Array) -> None:
    """Speak of the rows whose status is `blank` under its own name, which the response may not have."""
    ways: dict[str, Remedy | str] = {"it is known": "fill it in"}
    if len(status.labels.present) == 1:
        is_failure = Outcome.FAILED in status.meanings.values()
        failed = status.labels.shown[status.labels.present.pop() if is_failure else BLANK]
        ways = {f"a blank is a {'survivor' if is_failure else 'failure'}": Remedy(failed=failed)}
    finding = f"'{status.name}' is missing in row {ledger.row(blank)} ({blank.sum()} of {len(blank)} rows)."
    ledger.doubts.ask(finding, ways | {"it is unknown": Remedy(missing="drop")})


def _column_with(ledger: Ledger, names: list[str], failed: Sequence[object]) -> str:
    """Find the column that `failed` speaks of."""
    suspects = [name for name in names if name in headers.MODE or may_be_status(ledger, name)]
    if len(suspects) == 1:
        return suspects[0]
    labels = {name: Labels.of(ledger.frame[name]) for name in suspects or names}
    holding = [name for name, own in labels.items() if typed_labels(failed, own) <= set(own.shown)]
    if len(holding) == 1:
        return holding[0]
    choices = " or ".join(str(Remedy(status=name)) for name in holding[:8]) or Remedy(status=...)
    raise DataError(f"Say which column holds {', '.join(map(str, failed))} as its status: {choices}.")
