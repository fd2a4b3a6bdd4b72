"""The record as a whole: its format number, its kind and its checksum."""

from __future__ import annotations

import hashlib
import json

from censreg import __version__
from censreg.errors import DataError, collected_warnings, warn
from censreg.model.access import objective_of
from censreg.saving.formulas import read_formula
from censreg.saving.kinds import KINDS, faults_of, take_apart
from censreg.saving.models import read_model, write_model
from censreg.saving.references import LoadOptions
from censreg.saving.values import Entries, Json, Writer, read_value

#: The format that is written. Every earlier one is read too.
FORMAT = 4
_FIRST_WITH_JOINT_DEFAULTS = 4


def to_text(obj: object, attached: list[object] | None = None) -> str:
    """Write the record, one entry to a line. What JSON cannot hold goes into `attached`, if that is given."""
    write = Writer(attached)
    kind, model, state = take_apart(obj)
    record = {
        "package": "censreg",
        "format": FORMAT,
        "written_by": __version__,
        "kind": kind,
        "model": write_model(model, write),
        "state": write(state),
    }
    return sealed(record)


def sealed(record: Entries) -> str:
    """Write out a record's entries, and after them their checksum."""
    entries = {key: _dumps(value) for key, value in record.items()}
    entries["checksum"] = _dumps(_checksum(entries))
    return "{\n" + ",\n".join(f'"{key}": {text}' for key, text in entries.items()) + "\n}\n"


def from_text(text: str | bytes, options: LoadOptions) -> object:
    """Read a record; whatever is wrong with it becomes a DataError."""
    record = _parse(text)
    try:
        with collected_warnings():  # they were given when the object was first made
            restored, doubts = _rebuild(record, options)
    except DataError:
        raise
    except Exception as error:  # a record can be malformed in more ways than are worth telling apart
        raise DataError(f"It is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from error
    for doubt in doubts + faults_of(restored):
        warn(doubt)
    return restored


def _dumps(value: Json) -> str:
    return json.dumps(value, allow_nan=False, separators=(",", ":"))


def _checksum(entries: dict[str, str]) -> str:
    return hashlib.sha256("".join(entries[key] for key in ("kind", "model", "state")).encode()).hexdigest()


def _parse(text: str | bytes) -> Entries:
    def bounded(entry: Entries) -> Entries:
        # A range is the one value that a few characters can make huge; a true one labels rows that are in the file.
        if entry.get("$") == "range-index" and len(range(*entry.get("range", ()))) > len(text):
            raise ValueError("an index is longer than the file")
        return entry

    try:
        record = json.loads(text, object_hook=bounded)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        if text[:1] == b"\x80":
            raise DataError("It is a pickle, which can run any code. If you trust it, use pickle.load.") from None
        raise DataError(f"It is damaged, cut short, or not a file that censreg saved ({error}).") from None
    if not isinstance(record, dict) or record.get("package") != "censreg":
        raise DataError("It is JSON, but not a record that censreg saved, or it is damaged.")
    number = record.get("format")
    if type(number) is not int or number < 1:
        raise DataError(f"It is damaged: its format is {number!r}. Restore it from a copy.")
    if number > FORMAT:
        raise DataError(
            f"It has the newer format {number}, and censreg {__version__} reads up to format {FORMAT}. Upgrade censreg."
        )
    return record


def _rebuild(record: Entries, options: LoadOptions) -> tuple[object, list[str]]:
    """Return the object, and the warnings that its model calls for."""
    # The formula comes first, so that a file that was given a harmful one is refused for that reason.
    formula = read_formula(record["model"]["formula"], options)
    if record["checksum"] != _checksum({key: _dumps(value) for key, value in record.items()}):
        raise DataError("It is damaged or was edited: its checksum does not match. Restore it from a copy.")
    kind = record["kind"]
    if kind not in KINDS:
        raise DataError(f"It holds a {kind!r}, which censreg {__version__} does not know. Upgrade censreg.")
    model, doubts = read_model(record["model"], formula, options, of_a_result=kind != "model")
    state = read_value(record["state"], options.attached)
    if kind == "posterior" and record["format"] < _FIRST_WITH_JOINT_DEFAULTS:
        from censreg.saving.former_defaults import spelt_out

        state["prior"] = spelt_out(objective_of(model), state["prior"])
    return KINDS[kind].restore(model, state), doubts
