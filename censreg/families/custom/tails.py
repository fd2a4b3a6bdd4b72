"""Quantiles, the tail index and the mean, from a log density and a log survival that may fail far out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from censreg.families.base import LOG_REACH, Family
from censreg.numerics import Array, Operand, Values, chunks, find_root
from censreg.numerics.log_scale import log1mexp

#: Logs of the distances from the median at which the tail is read, in units of the distance to the upper quartile.
_LOG_DISTANCES = 600 / 1.5 ** np.arange(24.0)[::-1]
#: A survival function that is computed as 1 - F still has digits at this cumulative hazard.
_TRUSTED_HAZARD = 20.0
_LEAST_INDEX = 1e-9
#: Roots that are sought together all wait for the slowest, and these few stay in the processor's cache.
_ROOTS_AT_A_TIME = 4000


class NumericalFamily(Family):
    """A family whose quantiles and tails are worked out from `logpdf` and `logsf` alone."""

    def log_time_unit(self, eta: Sequence[Values]) -> Values:
        """Return the log of a length of time that suits the distribution."""
        raise NotImplementedError

    def time_at(self, hazard: Values, *params: Values) -> Array:
        hazard, *columns = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (hazard, *params)))
        time = np.where(hazard == 0, self.origin, np.where(hazard > 0, np.inf, np.nan))
        inside = np.flatnonzero((hazard > 0) & (hazard < np.inf))
        for part in chunks(len(inside), _ROOTS_AT_A_TIME):
            places = inside[part]
            time.flat[places] = self._invert(hazard.flat[places], [x.flat[places] for x in columns])
        return time

    def _invert(self, hazard: Array, params: list[Array]) -> Array:
        """Return the times for flat arrays of finite hazards above zero, and of parameters."""
        return self._solve(hazard, params)

    def _solve(self, hazard: Array, params: list[Array]) -> Array:
        """Find the times as roots; NaN where the formulas do not take the value asked for."""
        links = [self.link(name, x) for name, x in zip(self.parameters, params, strict=True)]
        unit = np.exp(self.log_time_unit(links))
        to_time = np.exp if self.origin == 0 else np.sinh

        def miss(x: Array) -> Array:
            reached = np.maximum(self.cumulative_hazard(unit * to_time(x), *params), 0.0)
            return np.log(reached / hazard)

        def miss_or_side(x: Array) -> Array:
            # Formulas overflow to NaN far from the centre, where only the side matters.
            value = miss(x)
            return np.where(np.isnan(value), np.where(x < 0, -np.inf, np.inf), value)

        root = find_root(miss_or_side, np.zeros(len(hazard)), reach=LOG_REACH, tolerance=1e-14)
        time = unit * to_time(root)
        gap = np.abs(miss(root))
        inexact = np.isfinite(root) & ~(gap < 1e-6)
        far = inexact & (hazard > _TRUSTED_HAZARD)
        if far.any():  # the survival function has run out of digits, so a power tail is continued by hand
            there = [x[far] for x in params]
            index = self.tail_index(*there)
            last_trusted = self._solve(np.full(far.sum(), _TRUSTED_HAZARD), there)
            continued = last_trusted * np.exp((hazard[far] - _TRUSTED_HAZARD) / index)
            time[far] = np.where(np.isfinite(index) | np.isnan(last_trusted), continued, time[far])
        # A tiny hazard is missed through rounding alone; a larger one, because the survival function skips it.
        skipped = inexact & ~far & (hazard > 1e-8) & ~(gap < 1e-3)
        return np.where(skipped | np.isnan(sum(params)), np.nan, time)

    def tail_index(self, *params: Values) -> Values:
        """Read the index off the slope of the log density against log time, as far out as that is finite."""
        columns = [np.asarray(x, dtype=float)[..., None] for x in params]
        median = self.time_at(np.log(2.0), *columns)
        quartile = self.time_at(np.log(4.0), *columns)
        log_density = self.logpdf(median + (quartile - median) * np.exp(_LOG_DISTANCES), *columns)
        # A log taken of a number that is about to underflow has lost its digits.
        log_density = np.where((log_density < -700) & (log_density > -746), np.nan, log_density)
        # A density that falls like t^-(index + 1).
        readings = -np.diff(log_density) / np.diff(_LOG_DISTANCES) - 1
        last = np.where(np.isfinite(readings), np.arange(readings.shape[-1]), 0).max(axis=-1, keepdims=True)
        index = np.take_along_axis(readings, last, axis=-1)[..., 0]
        before = np.take_along_axis(readings, np.maximum(last - 1, 0), axis=-1)[..., 0]
        # A logarithmic factor makes the readings fall like 1 / log t, and their limit decides about the mean.
        limit = np.where(index < before, np.maximum(index - 2 * (before - index), 0.0), index)
        no_mean = limit < 1 + 1e-6 + 0.1 * (index - limit)
        index = np.where(no_mean, np.clip(limit, _LEAST_INDEX, 1.0), index)
        light = index > np.maximum(1.05 * before, 2.0)  # still steepening, so faster than any power
        index = np.where(light, np.inf, index)
        return np.where(np.isnan(median[..., 0]), _LEAST_INDEX, index)

    def mean(self, *params: Values) -> Array:
        if self.origin == 0:
            return super().mean(*params)
        # The lower tail may be heavy too, so the halves on each side of the median are averaged separately.
        upper_half = self.mean_after(np.log(2.0), *params)
        lower_half = -_MirrorImage(self).mean_after(np.log(2.0), *params)
        return (upper_half + lower_half) / 2


class _MirrorImage(NumericalFamily):
    """The law of minus the lifetime, for a family on the whole line."""

    def __init__(self, original: NumericalFamily) -> None:
        self.original = original
        self.parameters, self.links, self.support = original.parameters, original.links, original.support

    def logpdf(self, t: Values, *params: Operand) -> Operand:
        return self.original.logpdf(-t, *params)

    def logsf(self, t: Values, *params: Operand) -> Operand:
        return log1mexp(np.minimum(self.original.logsf(-t, *params), 0.0))

    def log_time_unit(self, eta: Sequence[Values]) -> Values:
        return self.original.log_time_unit(eta)
