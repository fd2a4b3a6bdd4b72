"""How a plan is carried out: the package's own interface to a scheme.

A `Scheme` holds the user's settings, and `procedure_of` returns the object that checks records and runs tests by them.
Procedures count *items*. An item is a unit or, in a first-failure plan, a group of units.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import fields, replace

import numpy as np

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.limits import check_limit, check_memory
from censreg.numerics import Array, Values
from censreg.schemes.base import Scheme
from censreg.schemes.lifetimes import CumulativeHazard, Lifetimes
from censreg.schemes.record import Record

_BYTES_FOR_A_ROW = 100  # at the peak, from the draws to the frame


class Procedure(ABC):
    """The working of one scheme; see `FailureDrivenProcedure` and `TimeDrivenProcedure`."""

    #: The settings, some of which may have been left out.
    scheme: Scheme
    #: Items on test, if the settings say.
    items: int | None
    #: Units in each item.
    group_size: int = 1

    @property
    def units(self) -> int:
        """Units on test; the settings must say."""
        assert self.items is not None
        return self.items * self.group_size

    @property
    def stops_at_fixed_count(self) -> bool:
        """Whether every test sees the same number of failures, which gives the chi-square pivot."""
        return False

    @property
    def ignores_clock(self) -> bool:
        """Whether only the order of failures matters, which gives pivots in location-scale families."""
        return False

    @property
    def withdraws_at_random(self) -> bool:
        """Whether the numbers withdrawn are themselves drawn at random."""
        return False

    def missing_settings(self) -> list[str]:
        """Return the names of the settings that were left out, and are needed to run the test."""
        return [field.name for field in fields(self.scheme) if getattr(self.scheme, field.name) is None]

    def require_settings(self, purpose: str) -> None:
        """Raise DataError unless the test can be run; `purpose` follows "To" in the message."""
        if missing := self.missing_settings():
            raise DataError(f"To {purpose}, {type(self.scheme).__name__} also needs {' and '.join(missing)}.")

    @abstractmethod
    def complete(self, record: Record) -> Record:
        """Check a record; return it in order, with the survivors that the plan implies."""

    @abstractmethod
    def filled_from(self, record: Record) -> Scheme:
        """Return the scheme with the settings that were left out, where the completed record of one test shows them."""

    def removal_trials(self, record: Record) -> tuple[Array, Array] | None:
        """Count, for each test of an ordered record, the chances of withdrawal that were taken and that were passed.

        Returns None if the plan has no removal probability.
        """
        return None

    def with_removal_probability(self, p: Values) -> Procedure:
        """Return the procedure with another removal probability: a number, or (size,) for `size` simulated tests."""
        raise TypeError(f"{type(self.scheme).__name__} has no removal probability.")

    def in_units(self, failed: Array, removed: Array) -> Array:
        """Convert items withdrawn to units withdrawn; a failure takes the rest of its group with it."""
        if self.group_size == 1:
            return removed
        return self.group_size * (removed + failed) - failed

    @abstractmethod
    def simulate(self, lifetimes: CumulativeHazard, size: int, rng: np.random.Generator) -> Counts:
        """Run `size` tests, and return (size, rows) counts of items. The lifetimes' parameters may be (size, 1)."""

    @abstractmethod
    def rows_needed(self, lifetimes: CumulativeHazard) -> int:
        """Return about how many rows `simulate` works on for each test."""

    def simulate_counts(self, dist: object, size: int, rng: np.random.Generator) -> Counts:
        """Run `size` tests on a distribution, and return them as the likelihood reads them: in units."""
        batch = self.simulate(Lifetimes(dist), size, rng)
        return replace(batch, removed=self.in_units(batch.failed, batch.removed))

    def rows_shown(self, batch: Counts) -> Array:
        """Mark the rows of simulated tests that belong in their records; the others are padding."""
        return batch.units > 0

    @abstractmethod
    def follow(self, lives: Array, rng: np.random.Generator) -> Counts:
        """Run one test on items with the given (items,) lives, and return each item's fate as one row."""

    def censor(self, lives: Array, rng: np.random.Generator) -> Counts:
        """Run one test on units with the given (units,) lives, and return its record: one row for each time."""
        groups = rng.permutation(lives).reshape(-1, self.group_size)
        fates = self.follow(groups.min(axis=1), rng)
        times, row = np.unique(fates.time, return_inverse=True)
        return Counts(times, np.bincount(row, fates.failed), np.bincount(row, fates.removed))


def procedure_of(scheme: Scheme) -> Procedure:
    """Return the procedure that carries out a scheme."""
    procedure = scheme._procedure()
    assert isinstance(procedure, Procedure)
    return procedure


def require_plan(scheme: object, purpose: str) -> Scheme:
    """Check that an argument is a scheme with all the settings needed to run it."""
    if not isinstance(scheme, Scheme):
        raise DataError(f"scheme must come from censreg.schemes, as in TypeII(n=20, failures=10); got {scheme!r}.")
    procedure_of(scheme).require_settings(purpose)
    return scheme


def check_simulation_size(size: int, rows: float) -> None:
    """Refuse to simulate `size` tests of `rows` rows each if they would fill the memory."""
    remedy = "Simulate fewer or smaller tests at a time."
    check_limit("simulated rows", size * rows, remedy)
    check_memory(_BYTES_FOR_A_ROW * size * rows, remedy)
