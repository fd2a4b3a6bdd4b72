"""The stopping rule and the withdrawal rules from which the failure-driven plans are put together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from censreg.numerics import Array


@dataclass(frozen=True)
class Stop:
    """Stop at max(X[min_failures], min(max(X[failures], min_time), max_time)), where X[i] is the i-th failure.

    None marks a setting that was left out, and so cannot be checked.
    """

    failures: int | None
    min_failures: int | None = 0
    min_time: float | None = -np.inf
    max_time: float | None = np.inf

    @property
    def timed(self) -> bool:
        """Whether the clock can end the test."""
        return self.min_time != -np.inf or self.max_time != np.inf

    def outcome(self, by_min_time: Any, by_max_time: Any) -> tuple[Any, Any]:
        """Given the failures by each time, return how many are seen, and the time at which the clock ends the test.

        That time is NaN where a failure ends it.
        """
        assert self.failures is not None and self.min_failures is not None
        assert self.min_time is not None and self.max_time is not None
        seen = np.maximum(self.min_failures, np.minimum(np.maximum(self.failures, by_min_time), by_max_time))
        out_of_time = (self.min_failures <= by_max_time) & (by_max_time < self.failures)
        return seen, np.where(by_min_time >= self.failures, self.min_time, np.where(out_of_time, self.max_time, np.nan))


class Withdrawal:
    """How many survivors leave at each failure before the last one planned; this base rule withdraws none."""

    #: No one is withdrawn after this time, until the test ends. None if it was left out.
    until: float | None = np.inf
    #: The counts, if the plan fixes them; the final withdrawal is not among them.
    planned: tuple[int, ...] | None = ()

    def draw(self, stages: int, spare: int, size: int, rng: np.random.Generator) -> Array:
        """Return (1 or size, at most `stages`) counts, for a test that can withdraw `spare` items in all."""
        return np.array([self.planned], dtype=float)


class Planned(Withdrawal):
    """Withdraw fixed numbers."""

    def __init__(self, removals: tuple[int, ...] | None, until: float | None = np.inf) -> None:
        self.planned, self.until = None if removals is None else removals[:-1], until


class Random(Withdrawal):
    """Withdraw a random number of the items that can still be spared."""

    planned = None

    def count(self, spare: Array, rng: np.random.Generator) -> Array:
        """Draw the number withdrawn at one stage."""
        raise NotImplementedError

    def draw(self, stages: int, spare: int, size: int, rng: np.random.Generator) -> Array:
        left, counts = np.full(size, spare), np.zeros((size, stages))
        for stage in range(stages):
            if not left.any():
                break
            counts[:, stage] = taken = self.count(left, rng)
            left = left - taken
        return counts


@dataclass
class Binomial(Random):
    """Each item that can be spared leaves with probability p."""

    p: Any

    def count(self, spare: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(spare, self.p)


class Uniform(Random):
    """Every possible number is equally likely."""

    def count(self, spare: Array, rng: np.random.Generator) -> Array:
        return rng.integers(0, spare + 1)
