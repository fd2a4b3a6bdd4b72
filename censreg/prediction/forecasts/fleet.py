"""Units at risk, and their chances of failing within a horizon."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from censreg.families.base import Family
from censreg.families.composite.base import Composite, Part, whole_of
from censreg.families.composite.incidence import log_incidence
from censreg.likelihood.likelihood import Designs, Likelihood
from censreg.numerics import Array, Operand, chunks

#: Chances worked out together; an incidence takes a few hundred nodes for each.
_AT_A_TIME, _INCIDENCES_AT_A_TIME = 30_000, 500
_MOST_ROWS_TO_SORT = 100_000


@dataclass(frozen=True)
class Fleet:
    """`count` units on each row are alive at `age`. Their failures before the age `end` count, or those by one `mode`.

    The arrays are (1 or samples, rows), and `designs` are as a likelihood takes them. If some modes are designed out,
    `life` is the part of the family that remains.
    """

    age: Array
    end: Array
    count: Array
    designs: Designs
    mode: int | None = None
    life: Part | None = None

    @property
    def rows(self) -> int:
        """The number of rows."""
        return int(self.age.shape[1])

    def on_rows(self, rows: Array | slice) -> Fleet:
        """Keep, or repeat, some rows."""
        designs = {position: design[..., rows] for position, design in self.designs.items()}
        return replace(self, age=self.age[:, rows], end=self.end[:, rows], count=self.count[:, rows], designs=designs)

    def take(self, samples: Array) -> Fleet:
        """Keep, or repeat, some samples."""
        designs = {position: design[samples] for position, design in self.designs.items()}
        return replace(self, age=self.age[samples], end=self.end[samples], count=self.count[samples], designs=designs)

    @classmethod
    def stacked(cls, fleets: Sequence[Fleet]) -> Fleet:
        """Make each of some fleets, which have equally many rows, a sample."""
        age, end, count = (np.vstack([getattr(fleet, name) for fleet in fleets]) for name in ("age", "end", "count"))
        designs = {i: np.vstack([fleet.designs[i] for fleet in fleets]) for i in fleets[0].designs}
        return cls(age, end, count, designs, fleets[0].mode, fleets[0].life)

    def outcomes(self, family: Family, eta: Sequence[Array], free: Collection[int] = ()) -> tuple[Operand, Operand]:
        """Return each unit's chance to count and its chance not to, both with their digits; jets if any is `free`."""
        life = self.life or whole_of(family)
        log_alive = life.evaluate(self.age, 0.0, 1.0, eta, free)
        if self.mode is not None:
            assert isinstance(family, Composite)
            fails = np.exp(log_incidence(family, self.mode, self.age, self.end, eta, free) - log_alive)
            return fails, 1 - fails
        change = life.evaluate(self.end, 0.0, 1.0, eta, free) - log_alive
        if np.any(change < -700):  # beyond the end of the support the derivatives are infinite
            change = np.where(change < -700, -700.0, change)
        return -np.expm1(change), np.exp(change)

    def chances(self, likelihood: Likelihood, beta: Array) -> Array:
        """Return the (draws, rows) chances to count in a single fleet, at each row of `beta`."""
        at_a_time = _AT_A_TIME if self.mode is None else _INCIDENCES_AT_A_TIME
        chances = np.empty((len(beta), self.rows))
        for rows in chunks(self.rows, at_a_time):
            part = self.on_rows(rows)
            for draws in chunks(len(beta), at_a_time // part.rows):
                chances[draws, rows] = part.outcomes(likelihood.family, likelihood.eta(beta[draws], part.designs))[0]
        return chances

    def merged(self) -> Fleet:
        """Add up the rows of a single fleet that have one age and the same covariates."""
        features = np.vstack([self.age, *(design[0] for design in self.designs.values())])
        _, example, kind = np.unique(features, axis=1, return_index=True, return_inverse=True)
        return replace(self.on_rows(example), count=np.bincount(kind.reshape(-1), self.count[0])[None])

    def sampled(self, chances: Array, size: int, rng: np.random.Generator) -> Fleet:
        """Return at most `size` rows that stand for a single fleet, and expect as many failures at these `chances`.

        They are a stratified sample in proportion to the expected failures, each weighted by the inverse of that.
        """
        if self.rows <= size:
            return self
        chances = chances if chances.any() else np.ones(self.rows)
        if self.rows <= _MOST_ROWS_TO_SORT and (np.diff(self.age[0]) < 0).any():
            order = np.argsort(self.age[0])
            return self.on_rows(order).sampled(chances[order], size, rng)
        cumulative = np.cumsum(self.count[0] * chances)
        spacing = cumulative[-1] / size
        picked = np.searchsorted(cumulative, spacing * (np.arange(size) + rng.random(size)))
        return replace(self.on_rows(picked), count=spacing / chances[None, picked])
