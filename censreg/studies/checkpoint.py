"""Keep a study's progress in a folder, so that a killed run resumes with the same result."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from censreg.errors import DataError, warn
from censreg.files import write_atomically
from censreg.studies.cell import Cell
from censreg.studies.fingerprint import fingerprint
from censreg.studies.revisions import REVISION, methods_changed_since
from censreg.studies.tally import Tallies, Tally

_FORMAT = 2
_SECONDS_BETWEEN_WRITES = 0.5
_OF_RELEASE_1_1, _FIRST_WITH_MEDIANS = 2, 3  # of the revisions


@dataclass
class Progress:
    """How far a study has come.

    Attributes
    ----------
    entropy : list of int
        The seed from which each chunk's own is spawned.
    done : int
        The number of chunks in `tallies`.
    caveats : list of str
        What is in doubt about the tallies that an earlier release made.
    former : list of (int, int)
        The numbers of the cells and estimators that use the default priors and loss of release 1.1.0.
    """

    entropy: list[int]
    done: int = 0
    tallies: Tallies = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)
    former: list[tuple[int, int]] = field(default_factory=list)

    def add(self, tallies: Tallies) -> None:
        """Merge in the next chunk."""
        merged = {key: dataclasses.replace(self.tallies.get(key, Tally())) for key in tallies}
        for key, tally in tallies.items():
            merged[key].add(tally)
        # In one step, so that an interrupt cannot leave half of a chunk to be written and then counted again.
        vars(self).update(tallies=self.tallies | merged, done=self.done + 1)


@dataclass(frozen=True)
class _Contents:
    """A checkpoint file, as read."""

    format: int
    revision: int
    fingerprint: str
    progress: Progress


class Checkpoint:
    """The file ``study.json`` in a folder, for the study made of `cells`.

    After `open`, `cells` are those to run: a study that began under earlier defaults is finished under them.
    """

    def __init__(self, folder: str | os.PathLike[str], cells: Sequence[Cell]) -> None:
        if not isinstance(folder, str | os.PathLike) or Path(folder).expanduser().is_file():
            raise DataError(f"checkpoint must name a folder, in which study.json is kept; got {folder!r}.")
        self.path = Path(folder).expanduser() / "study.json"
        self.cells = cells
        self._fingerprint = fingerprint(cells)
        self._last_written = time.monotonic()

    def open(self, entropy: list[int], seeded: bool) -> Progress:
        """Return the progress so far. Unless the user gave a seed, the stored one replaces `entropy`."""
        from censreg.saving.former_defaults import places_with_defaults, under_former_defaults

        former = places_with_defaults(self.cells, former_only=True)
        if self.path.exists():
            progress = self._resume(entropy, seeded, former)
        else:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            progress = Progress(entropy, former=former)
        self.cells = under_former_defaults(self.cells, progress.former)
        for caveat in progress.caveats:
            warn(f"The checkpoint {self.path} {caveat} To start afresh, use another folder, or delete it.")
        self.write(progress)
        return progress

    def write(self, progress: Progress) -> None:
        """Replace the file."""
        state = {
            "format": _FORMAT,
            "revision": REVISION,
            "study": self._fingerprint,
            "entropy": progress.entropy,
            "done": progress.done,
            "caveats": progress.caveats,
            "former": progress.former,
            "tallies": [[key, vars(tally)] for key, tally in progress.tallies.items()],
        }
        write_atomically(self.path, json.dumps(state | {"checksum": _checksum(state)}))
        self._last_written = time.monotonic()

    def write_if_due(self, progress: Progress) -> None:
        """Write, unless the last write was a moment ago."""
        if time.monotonic() - self._last_written > _SECONDS_BETWEEN_WRITES:
            self.write(progress)

    def _resume(self, entropy: list[int], seeded: bool, former: Sequence[tuple[int, int]]) -> Progress:
        from censreg.saving.former_defaults import places_with_defaults, without_squared_loss

        stored = _read(self.path)
        progress = stored.progress
        same = _is_of(stored, self.cells)
        if stored.revision < _FIRST_WITH_MEDIANS:
            same = same or _is_of(stored, without_squared_loss(self.cells))
            progress.former = places_with_defaults(self.cells, former_only=False)
        if not same or not set(former) <= set(progress.former) or (seeded and progress.entropy != entropy):
            raise DataError(
                f"The checkpoint {self.path} belongs to a different study: its truths, schemes, estimators, losses, "
                "reps or seed differ, or the code or the values that your functions use. Use another folder, or "
                "delete it."
            )
        if changed := self._changed_methods(stored):
            progress.caveats.append(
                f"holds results from an earlier censreg, and the method behind them has changed since: "
                f"{'; '.join(changed)}. Those rows keep the earlier results, mixed with any that were added later."
            )
        return progress

    def _changed_methods(self, stored: _Contents) -> list[str]:
        changed = []
        for cell_number, estimator_number, _ in stored.progress.tallies:
            cell = self.cells[cell_number]
            label, estimator = list(cell.estimators.items())[estimator_number]
            changed += [f"{method}, in {label}" for method in methods_changed_since(stored.revision, estimator, cell)]
        return list(dict.fromkeys(changed))


def _is_of(stored: _Contents, cells: Sequence[Cell]) -> bool:
    if stored.revision == _OF_RELEASE_1_1:
        from censreg.saving.former_fingerprints import as_in_release_1_1

        return stored.fingerprint == fingerprint(cells, as_in_release_1_1)
    if stored.format > 1:
        return stored.fingerprint == fingerprint(cells)
    from censreg.saving.format_1.checkpoints import is_same_study

    return is_same_study(cells, stored.fingerprint, stored.progress)


def _read(path: Path) -> _Contents:
    damaged = DataError(f"The checkpoint {path} is damaged. Delete it to start again.")
    try:
        state = json.loads(path.read_text(encoding="utf-8"))
        is_newer = state["format"] > _FORMAT or state.get("revision", 1) > REVISION
    except (ValueError, KeyError, TypeError):
        raise damaged from None
    if is_newer:
        raise DataError(f"The checkpoint {path} comes from a newer censreg. Upgrade, or use another folder.")
    if state.pop("checksum", None) != _checksum(state):
        raise damaged
    try:
        tallies = {tuple(key): Tally(**tally) for key, tally in state["tallies"]}
        former = [(cell, estimator) for cell, estimator in state.get("former", [])]
        progress = Progress(state["entropy"], state["done"], tallies, state.get("caveats", []), former)
        return _Contents(state["format"], state.get("revision", 1), state["study"], progress)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged from None


def _checksum(state: Mapping[str, object]) -> str:
    return hashlib.sha256(json.dumps(state).encode()).hexdigest()
