"""How far censored residuals are from uniform: Kolmogorov-Smirnov, Cramer-von Mises and Anderson-Darling.

Each unit's fitted probability of failure is uniform if the model is right; after a late entry, uniform from there on.
A censored unit shows only a range for it, and is spread evenly over that range. The mean of the units' distribution
functions then has the uniform one as its expectation under any non-informative censoring, and is the empirical one
where nothing is censored.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from censreg.counts import Counts
from censreg.numerics import Array, quiet

_SMALLEST, _LARGEST = 1e-300, 1 - 2.0**-52


@dataclass(frozen=True)
class Departure:
    """A distribution function less the uniform one, for each sample of a batch.

    It starts at zero with the slope `start`, and changes by `jumps` in value and by `bends` in slope at `knots`.
    The data say nothing beyond `end`. `failures` and `units` count what went in.
    """

    knots: Array
    jumps: Array
    bends: Array
    start: float
    end: Array
    failures: Array
    units: Array

    def minus(self, other: Departure) -> Departure:
        """Subtract the departure of a single sample from every sample."""
        knots, jumps, bends = (
            np.hstack([mine, np.repeat(theirs, len(mine), axis=0)])
            for mine, theirs in ((self.knots, other.knots), (self.jumps, -other.jumps), (self.bends, -other.bends))
        )
        end = np.maximum(self.end, other.end)
        return Departure(knots, jumps, bends, self.start - other.start, end, self.failures, self.units)

    @quiet
    def distances(self) -> Array:
        """Return the three statistics, as (samples, 3), integrating each straight piece exactly."""
        order = np.argsort(self.knots, axis=1)
        knots, jumps, bends = (np.take_along_axis(x, order, axis=1) for x in (self.knots, self.jumps, self.bends))
        zero, end = np.zeros((len(knots), 1)), self.end[:, None]
        edges = np.minimum(np.hstack([zero + _SMALLEST, knots, end]), end)
        low, high, width = edges[:, :-1], edges[:, 1:], np.diff(edges, axis=1)
        slope = self.start + np.cumsum(np.hstack([zero, bends]), axis=1)
        right = np.cumsum(np.hstack([zero, jumps]) + slope * width, axis=1)
        left = right - slope * width
        # Part of the way through a tie is not a value that the function takes.
        real = width > 0
        largest = np.maximum(
            np.where(real, np.maximum(np.abs(left), np.abs(right)), 0.0).max(axis=1), np.abs(right[:, -1])
        )
        squares = width * (left**2 + left * right + right**2) / 3
        weighted = (
            (left - slope * low) ** 2 * np.log1p(width / low)
            + (right + slope * (1 - high)) ** 2 * np.log1p(width / (1 - high))
            - slope**2 * width
        )
        integrals = (self.units * np.maximum(x.sum(axis=1), 0.0) for x in (squares, weighted))
        return np.column_stack([largest, *integrals])


@quiet
def departure(hazards: Counts) -> Departure:
    """Build the departure of a batch whose times are fitted cumulative hazards; see `on_hazard_scale`."""
    assert hazards.lower is not None and hazards.entry is not None
    earliest = hazards.entry.min(axis=1, keepdims=True)
    entry, lower, upper = (
        np.clip(-np.expm1(earliest - x), _SMALLEST, _LARGEST) for x in (hazards.entry, hazards.lower, hazards.time)
    )
    # A failure on a threshold has fixed that threshold, and says nothing about the shape beyond it.
    failed = np.where(hazards.time > 0, hazards.failed, 0.0)
    units = (failed + hazards.removed).sum(axis=1)
    failures, survivors = failed / units[:, None], hazards.removed / units[:, None]
    (jumps, slopes), (late_jumps, late_slopes) = _spread(failures, upper - lower), _spread(survivors, 1 - upper)
    parts, start = [(upper, jumps + late_jumps, late_slopes - slopes)], -1.0
    if slopes.any():
        parts.append((lower, 0 * lower, slopes))
    if (entry > _SMALLEST).any():
        expected_jumps, expected_slopes = _spread(failures + survivors, 1 - entry)
        parts, start = [*parts, (entry, -expected_jumps, -expected_slopes)], 0.0
    knots, jumps, bends = (np.hstack(columns) for columns in zip(*parts, strict=True))
    last_seen = np.where(hazards.units > 0, upper, 0.0).max(axis=1)
    end = np.where(hazards.removed.any(axis=1), last_seen, _LARGEST)
    return Departure(knots, jumps, bends, start, end, failed.sum(axis=1), units)


def _spread(share: Array, width: Array) -> tuple[Array, Array]:
    """Split shares into jumps and slopes; a slope too steep to cancel accurately becomes a jump."""
    steep = share >= 1e6 * width
    return np.where(steep, share, 0.0), np.where(steep, 0.0, share / width)
