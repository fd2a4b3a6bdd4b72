"""Functions of the parameters that engineers read, each with a scale on which it is unbounded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from censreg.arguments import one_of
from censreg.errors import DataError
from censreg.families.base import Family

_AT_A_TIME = ("survival", "failure", "hazard", "cumulative_hazard", "remaining_life")
QUANTITIES = ("mean", "median", "quantile", *_AT_A_TIME)


@dataclass(frozen=True, eq=False)
class Quantity:
    """One of `QUANTITIES`, or a parameter, of a family; `at` is the time or, for a quantile, the fraction failed."""

    family: Family
    which: str
    at: Any = None

    def __post_init__(self) -> None:
        one_of("which", self.which, (*QUANTITIES, *self.family.parameters))
        if self.which not in ("quantile", *_AT_A_TIME):
            if self.at is not None:
                raise DataError(f"which={self.which!r} takes no `at`; did you mean which='survival' or 'quantile'?")
            return
        wanted = "the fraction failed (0.1 for B10)" if self.which == "quantile" else "the time"
        if self.at is None:
            raise DataError(f"which={self.which!r} needs at=, {wanted}.")
        try:
            at = np.asarray(self.at, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"`at` must be numeric: {wanted}.") from None
        valid = (at > 0) & (at < 1) if self.which == "quantile" else np.isfinite(at) & (at >= self.family.origin)
        if not valid.all():
            raise DataError(f"`at` must be {wanted}; {at[~valid].flat[0]} is out of range.")
        object.__setattr__(self, "at", at)

    @property
    def label(self) -> str:
        """A name such as ``survival(100)``; `at` must be one number."""
        return self.which if self.at is None else f"{self.which}({float(self.at):g})"

    @property
    def positive(self) -> bool:
        """Whether the quantity cannot be negative."""
        if self.which in self.family.parameters:
            return self.which not in self.family.unbounded
        return self.which in _AT_A_TIME or self.family.origin == 0

    def linked(self, eta: Sequence[Any]) -> Any:
        """Evaluate at link-scale parameters, on a scale that rises with the quantity and covers the whole line."""
        family, at = self.family, self.at
        if self.which in family.parameters:
            return eta[family.parameters.index(self.which)]
        params = family.natural(eta)
        if self.which == "hazard":
            return family.log_hazard(np.maximum(at, 1e-300) if family.origin == 0 else at, *params)
        if self.which in _AT_A_TIME:
            hazard = family.cumulative_hazard(at, *params)
            if self.which == "remaining_life":
                return np.log(np.maximum(family.mean_after(hazard, *params) - at, 0.0))
            return -np.log(hazard) if self.which == "survival" else np.log(hazard)
        if self.which == "mean":
            life = family.mean(*params)
        else:
            life = family.time_at(-np.log1p(-(0.5 if at is None else at)), *params)
        return np.log(life) if self.positive else life

    def back(self, linked: Any) -> Any:
        """Map from the scale of `linked` to the quantity's own."""
        if self.which == "survival":
            return np.exp(-np.exp(-linked))
        if self.which == "failure":
            return -np.expm1(-np.exp(linked))
        return np.exp(linked) if self.positive else linked
