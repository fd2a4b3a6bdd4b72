"""What a paper's module hands over: a recomputed value for each entry of its tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from censreg.numerics import Seed
from censreg.studies.cell import Cell
from censreg.studies.runner import run_cells

#: One row of a study's frame, whose columns have mixed types.
Row = Mapping[str, Any]
#: A simulated value from fewer samples than this gets no verdict, since its Monte Carlo error is itself in doubt.
FEWEST_SAMPLES = 100


@dataclass(frozen=True)
class Run:
    """The user's settings for the simulations; see `censreg.reproduce`."""

    rng: Seed
    n_jobs: int | None
    progress: bool | None

    def __call__(self, cells: Sequence[Cell]) -> list[Row]:
        """Run the cells, and return the rows of the study."""
        return rows_of(run_cells(cells, self.rng, self.n_jobs, None, self.progress))


def _no_known_cause(printed: float) -> str:
    return ""


@dataclass(frozen=True)
class Entry:
    """One entry of a table, recomputed.

    Attributes
    ----------
    entry : str
        Its label, by which the printed value is found.
    error, samples : float
        The Monte Carlo error, and the samples that gave an estimate; zero and inf if nothing was simulated.
    kind : str
        A table's entries of one kind are judged together.
    floor : float
        A printed value at or below this is impossible, and so a misprint.
    slack : float
        The accuracy to expect of the printed value.
    unstated : str
        What the paper leaves open and the value depends on, with the choice made here. It then cannot be checked.
    explain : callable
        Given a printed value that departs, says what is known of why.
    """

    table: int
    entry: str
    recomputed: float
    error: float = 0.0
    note: str = ""
    samples: float = math.inf
    kind: str = ""
    floor: float = -math.inf
    slack: float = 1e-4
    unstated: str = ""
    explain: Callable[[float], str] = _no_known_cause


def because(reason: str) -> Callable[[float], str]:
    """Return an explanation that does not depend on the printed value."""
    return lambda printed: reason


def rows_of(frame: pd.DataFrame) -> list[Row]:
    """List the rows of a frame."""
    return frame.to_dict("records")


def samples_in(row: Row) -> float:
    """Count the replicates that gave an estimate, however many groups each has."""
    return row["reps"] * row["used"] / (row["used"] + row["failed"])


def simulated(table: int, entry: str, row: Row, measure: str, **options: Any) -> Entry:
    """Take one measure from a row of a study, with the count of the samples that it leaves out."""
    causes = []
    for cause in row["causes"].split("; "):
        concerns_another_risk = " loss in " in cause and f"in {measure}:" not in cause
        if cause and not concerns_another_risk:
            causes.append(cause)
    note = f"Left out of {row['used'] + row['failed']}: {'; '.join(causes)}." if causes else ""
    return Entry(table, entry, row[measure], row[f"{measure}_se"], note, samples_in(row), **options)
