"""Gather all that a sheet leaves open, so that one error can ask it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from censreg.errors import DataError, Remedy

_MOST_LISTED = 8


class Doubt(NamedTuple):
    """What was found, and for each thing that it may mean, the arguments to give or the change to make."""

    finding: str
    ways: Mapping[str, Remedy | str]

    def __str__(self) -> str:
        ways = [f"If {case}, {f'give {way}' if isinstance(way, Remedy) else way}." for case, way in self.ways.items()]
        return " ".join([self.finding, *ways])


class Doubts(list[Doubt]):
    """The doubts so far. Reading goes on after each, on some provisional answer, to find the others."""

    def ask(self, finding: str, ways: Mapping[str, Remedy | str] | None = None) -> None:
        """Add a doubt."""
        self.append(Doubt(finding, ways or {}))


@contextmanager
def asking(file_name: str = "") -> Iterator[Doubts]:
    """Yield a list of doubts. When the block ends, raise them as one error, with any error that cut it short."""
    doubts, cause = Doubts(), None
    try:
        yield doubts
    except DataError as error:
        doubts.ask(str(error))
        cause = error.__cause__
    if not doubts:
        return
    texts = list(dict.fromkeys(map(str, doubts)))
    if len(texts) > 1:
        texts = [f"{len(texts)} things are in doubt.", *(f"({k}) {text}" for k, text in enumerate(texts, 1))]
    asked = DataError(f"{file_name}: " * bool(file_name) + "\n".join(texts))
    asked.remedies = [[way for way in doubt.ways.values() if isinstance(way, Remedy)] for doubt in doubts]
    raise asked from cause


def listed(items: Iterable[object]) -> str:
    """Write out the first few of some names or rows."""
    shown = list(map(repr, items))
    return ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")
