"""Survival estimates that assume no family: Kaplan and Meier's, and Turnbull's for intervals."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from censreg.counts import Counts
from censreg.errors import CensregWarning
from censreg.numerics import Array, quiet


@dataclass(frozen=True)
class Steps:
    """A survival curve that falls within each (start, end], or at `end` where the two are equal.

    `hazard` is minus the log survival after each step. Only exact times give `failed` and `at_risk`.
    """

    start: Array
    end: Array
    hazard: Array
    failed: Array | None = None
    at_risk: Array | None = None

    @property
    def survival(self) -> Array:
        """Survival after each step."""
        return np.exp(-self.hazard)

    @property
    def hazard_before(self) -> Array:
        """Minus the log survival before each step."""
        return np.append(0.0, self.hazard)[:-1]


def estimate(counts: Counts) -> Steps:
    """Return the nonparametric maximum-likelihood estimate for one sample, whose arrays are flat.

    With late entry it is conditional on surviving the periods in which no unit was watched.
    """
    exact = counts.lower is None or not ((counts.lower < counts.time) & (counts.failed > 0)).any()
    return kaplan_meier(counts) if exact else turnbull(counts)


def _total_from(values: Array, weights: Array, bounds: Array) -> Array:
    """Sum the weights of the values at or above each bound."""
    order = np.argsort(values)
    return np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)[np.searchsorted(values[order], bounds)]


def at_risk(counts: Counts, times: Array) -> Array:
    """Count the units on test just before each of `times`."""
    units = _total_from(counts.time, counts.units, times)
    return units if counts.entry is None else units - _total_from(counts.entry, counts.units, times)


@quiet
def kaplan_meier(counts: Counts) -> Steps:
    """Return the product-limit estimate. Units withdrawn at a failure's time were at risk of it."""
    failing = counts.failed > 0
    times, place = np.unique(counts.time[failing], return_inverse=True)
    failed = np.bincount(place, counts.failed[failing])
    risk = np.maximum(at_risk(counts, times), failed)
    return Steps(times, times, -np.cumsum(np.log1p(-failed / risk)), failed, risk)


@quiet
def plotting_hazards(steps: Steps) -> Array:
    """Return minus the log survival at which each step is drawn on probability paper.

    Failures get their expected uniform order statistics given the numbers at risk, which are exact under
    progressive Type-II censoring and i / (n + 1) in a complete sample. Tied failures share their mean rank.
    """
    failed, risk = steps.failed, steps.at_risk
    if failed is not None and risk is not None and not (failed % 1).any():
        before = np.append(0.0, -np.cumsum(np.log1p(-failed / (risk + 1))))[:-1]
        return before - np.log1p(-(failed + 1) / 2 / (risk + 1))
    middle = -np.log1p((np.expm1(-steps.hazard_before) + np.expm1(-steps.hazard)) / 2)
    return np.where(steps.start == steps.end, middle, steps.hazard)


def unwatched(counts: Counts) -> tuple[Array, Array]:
    """Return the starts and ends of the periods, up to the last entry, in which no unit was on test."""
    if counts.entry is None:
        return np.empty(0), np.empty(0)
    order = np.argsort(counts.entry)
    starts, ends = np.append(-np.inf, np.maximum.accumulate(counts.time[order]))[:-1], counts.entry[order]
    return starts[starts < ends], ends[starts < ends]


@quiet
def turnbull(counts: Counts) -> Steps:
    """Return Turnbull's estimate, with Frydman's correction for late entry."""
    assert counts.lower is not None
    entry = np.full(len(counts.time), -np.inf) if counts.entry is None else counts.entry
    values, ranks = np.unique([entry, np.maximum(counts.lower, entry), counts.time], return_inverse=True)
    # Times become even numbers, so that an exact failure is the interval from the odd number below it.
    entered, lower, upper = 2 * ranks.reshape(3, -1)
    failing, leaving = counts.failed > 0, counts.removed > 0
    lower, weight = np.where(lower == upper, upper - 1, lower)[failing], counts.failed[failing]
    last_alive = np.concatenate([lower, upper[leaving]])
    entered = np.concatenate([entered[failing], entered[leaving]])
    upper, units = upper[failing], np.concatenate([weight, counts.removed[leaving]])

    marks = np.unique(np.concatenate([last_alive, upper, entered]))
    innermost = np.isin(marks[:-1], last_alive) & np.isin(marks[1:], np.concatenate([upper, entered]))
    starts, ends = marks[:-1][innermost], marks[1:][innermost]

    def cells(marks: Array) -> Array:
        return np.searchsorted(ends, marks, side="right")

    exposure = _coverage(cells(entered), cells(last_alive), units, len(ends))
    watched = _coverage(cells(entered), cells(last_alive), np.ones(len(units)), len(ends)) > 0
    pairs, place = np.unique(cells(lower) * (len(ends) + 1) + cells(upper), return_inverse=True)
    first, stop = np.divmod(pairs, len(ends) + 1)
    jumps = _hazard_jumps(first, stop, np.bincount(place, weight), np.where(watched, exposure, 0.0))
    kept = jumps > 0
    return Steps(values[(starts[kept] + 1) // 2], values[ends[kept] // 2], np.cumsum(jumps[kept]))


def _coverage(first: Array, stop: Array, weights: Array, size: int) -> Array:
    """Sum, for each of `size` cells, the weights of the ranges first:stop that hold it."""
    changes = np.bincount(first, weights, size + 1) - np.bincount(stop, weights, size + 1)
    return -np.cumsum(changes[::-1])[::-1][1:]


def _hazard_jumps(first: Array, stop: Array, weight: Array, exposure: Array) -> Array:
    """Maximise the likelihood over each cell's cumulative hazard, in which it is concave, with late entry too.

    `weight` units failed within the cells first:stop, and `exposure` units are known to have outlived each cell.
    """
    size = len(exposure)
    # Where nobody is known to survive, the hazard is infinite, and that explains every interval around it.
    fatal = (exposure == 0) & (_coverage(first, stop, np.ones(len(first)), size) > 0)
    fatal_before = np.append(0, np.cumsum(fatal))
    unexplained = fatal_before[stop] == fatal_before[first]
    first, stop, weight = first[unexplained], stop[unexplained], weight[unexplained]
    free = _coverage(first, stop, np.ones(len(first)), size) > 0
    if not free.any():
        return np.where(fatal, np.inf, 0.0)
    inside = _coverage(first, stop, weight, size)
    jumps = np.where(free, _coverage(first, stop, weight / (stop - first), size) / (exposure + inside), 0.0)
    for _ in range(30):  # EM steps, which find the size of each jump but are slow to finish
        expected = jumps * _coverage(first, stop, weight / -np.expm1(-_within(jumps, first, stop)), size)
        jumps = np.where(free, expected / (exposure + inside), 0.0)
    # Most jumps end at zero, so each round moves only those in use and the likeliest to join them.
    for _ in range(60):
        spans = _within(jumps, first, stop)
        curvature = _coverage(first, stop, weight / (2 * np.sinh(spans / 2)) ** 2, size)
        unit = np.where(free, 1 / np.sqrt(np.maximum(curvature, 1e-6 * exposure)), 0.0)
        gain = unit * (_coverage(first, stop, weight / np.expm1(spans), size) - exposure)
        gain = np.where(jumps > 0, np.abs(gain), np.maximum(gain, 0.0))
        if gain.max() < 1e-7:
            break
        waiting = np.pad(np.where(jumps > 0, 0.0, gain), 1)
        peaks = (waiting[1:-1] > 0) & (waiting[1:-1] >= np.maximum(waiting[:-2], waiting[2:]))
        moved = np.flatnonzero((jumps > 0) | peaks)
        ranges = np.searchsorted(moved, first), np.searchsorted(moved, stop)
        improved = _improve(jumps[moved], unit[moved], *ranges, weight, exposure[moved])
        if np.array_equal(improved, jumps[moved]):
            break
        jumps[moved] = improved
    if gain.max() > 1e-2:
        warnings.warn("Turnbull's estimate has not converged; read it as a rough curve.", CensregWarning, stacklevel=2)
    return np.where(fatal, np.inf, np.where(jumps > 1e-7 * unit, jumps, 0.0))


def _within(jumps: Array, first: Array, stop: Array) -> Array:
    total = np.append(0.0, np.cumsum(jumps))
    return np.maximum(total[stop] - total[first], 1e-300)


def _improve(jumps: Array, unit: Array, first: Array, stop: Array, weight: Array, exposure: Array) -> Array:
    """Take a round of quasi-Newton steps, with each jump measured in its own `unit`."""
    pairs, place = np.unique(first * (len(jumps) + 1) + stop, return_inverse=True)
    (first, stop), weight = np.divmod(pairs, len(jumps) + 1), np.bincount(place, weight)
    spans = _within(jumps, first, stop)

    def loss(scaled: Array) -> tuple[float, Array]:
        # Below a floor the log is continued by its tangent, so that a bold step meets no infinity.
        span = _within(scaled * unit, first, stop)
        safe = np.maximum(span, 1e-4 * spans)
        slope = weight / np.expm1(safe)
        value = (scaled * unit - jumps) @ exposure - weight @ np.log(np.expm1(-safe) / np.expm1(-spans))
        return value - slope @ (span - safe), unit * (exposure - _coverage(first, stop, slope, len(jumps)))

    options, bounds = {"maxiter": 100, "ftol": 0.0, "gtol": 1e-8}, optimize.Bounds(0.0, np.inf)
    found = optimize.minimize(loss, jumps / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x * unit if found.nit else jumps
