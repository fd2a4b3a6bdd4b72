"""Maximisation where a parameter marks the start of the support, so that the peak need not be smooth."""

from __future__ import annotations

import numpy as np

from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.newton import Peak, invert_information, newton
from censreg.numerics import Array

_GOLDEN = (np.sqrt(5) - 1) / 2


def threshold_ceiling(likelihood: Likelihood) -> Array:
    """Link of the first failure, above which the threshold cannot lie."""
    assert likelihood.family.threshold is not None
    return likelihood.family.link(likelihood.family.threshold, likelihood.counts.first_failure)


def threshold_rate(likelihood: Likelihood, beta: Array) -> Array:
    """Rate of the exponential law of (first failure - threshold) on the link scale: the hazard of all units."""
    index = likelihood.free_index(likelihood.family.threshold)
    assert index is not None
    counts = likelihood.counts
    first = counts.first_failure[:, None]
    at_risk = counts.time >= first
    if counts.entry is not None:
        at_risk &= counts.entry < first
    return (counts.units * at_risk / likelihood.family.link_units(likelihood.predictors(beta))[index]).sum(axis=-1)


def threshold_below(likelihood: Likelihood, beta: Array, hazard: Array) -> Array:
    """Return the links of the thresholds that expose the units of one sample to `hazard` before the first failure.

    At the true threshold that hazard is a standard exponential. Units that joined late may be too few to reach it,
    wherever the threshold lies; the link is then -inf.
    """
    family, counts, ceiling = likelihood.family, likelihood.counts, threshold_ceiling(likelihood)[0]
    index = likelihood.free_index(family.threshold)
    assert family.threshold is not None and index is not None
    rates = (counts.units / family.link_units(likelihood.predictors(beta[None]))[index])[0]
    entry = np.full(len(rates), family.origin) if counts.entry is None else np.maximum(counts.entry[0], family.origin)
    # Going back from the first failure, a row adds its rate between these two distances.
    ends = np.maximum(ceiling - family.link(family.threshold, np.concatenate([counts.time[0], entry])), 0.0)
    order = np.argsort(ends)[: np.isfinite(ends).sum()]
    distances, slopes = ends[order], np.cumsum(np.concatenate([rates, -rates])[order])
    reached = np.append(0.0, np.cumsum(np.maximum(slopes[:-1], 0.0) * np.diff(distances)))
    beyond = np.where(hazard > reached[-1], (hazard - reached[-1]) / rates[entry == family.origin].sum(), 0.0)
    return ceiling - np.where(hazard > 0, np.interp(hazard, reached, distances) + beyond, 0.0)


def climb(likelihood: Likelihood, start: Array) -> Peak:
    """Maximise from `start`, by Newton alone unless a threshold is estimated.

    With exact failure times the likelihood rises with the threshold, so the first failure is the
    estimate. Its entry in `cov` is then the variance of that estimator, not an inverse curvature.
    """
    index = likelihood.free_index(likelihood.family.threshold)
    if index is None:
        return newton(likelihood, start)
    place = likelihood.slices[index].start
    rest = np.delete(np.arange(likelihood.size), place)

    link = threshold_ceiling(likelihood)
    inner = newton(likelihood.holding(index, link), start[:, rest])
    if likelihood.counts.lower is not None:
        link = _search_below(likelihood, start, inner)
    beta = np.insert(inner.beta, place, link, axis=1)
    cov = np.zeros((len(beta), likelihood.size, likelihood.size))
    cov[:, rest[:, None], rest] = inner.cov
    cov[:, place, place] = threshold_rate(likelihood, beta) ** -2.0
    peak = Peak(beta, inner.value, cov, inner.converged, inner.settled)
    interior = np.flatnonzero(link < threshold_ceiling(likelihood))
    if len(interior):
        _polish(likelihood.take(interior), peak, interior)
    return peak


def _place(likelihood: Likelihood) -> tuple[int, int]:
    """Return the threshold's position among the family's parameters, and among the coefficients."""
    index = likelihood.free_index(likelihood.family.threshold)
    assert index is not None
    return index, likelihood.slices[index].start


def _search_below(likelihood: Likelihood, start: Array, best: Peak) -> Array:
    """Return the best link of a threshold that intervals leave open; `best`, the fit at the ceiling, follows it.

    The profile is concave, so a golden-section search is safe, at kinks too.
    """
    (index, place), family, counts = _place(likelihood), likelihood.family, likelihood.counts
    ceiling, others = threshold_ceiling(likelihood), np.delete(start, place, axis=1)
    link = ceiling.copy()

    def attempt(trial: Array, margin: float = 0.0) -> Array:
        found = newton(likelihood.holding(index, trial), np.where(best.converged[:, None], best.beta, others))
        better = np.flatnonzero(found.value > best.value - margin)
        link[better] = trial[better]
        best.put(better, found.take(better))
        return found.value

    low, high = np.minimum(ceiling, start[:, place]) - 40 * likelihood.units(start)[:, place], ceiling
    inside = high - _GOLDEN * (high - low)
    height = attempt(inside)
    for _ in range(45):
        trial = np.where(high - inside > inside - low, high - _GOLDEN * (high - inside), low + _GOLDEN * (inside - low))
        value = attempt(trial)
        worse = np.where(value > height, inside, trial)
        inside, height = np.where(value > height, trial, inside), np.maximum(value, height)
        low, high = np.where(worse < inside, worse, low), np.where(worse > inside, worse, high)
    # The kinks are the times in the data, and a peak at one is found exactly by trying it.
    assert family.threshold is not None
    times = np.hstack([x for x in (counts.time, counts.lower, counts.entry) if x is not None])
    kinks = np.minimum(family.link(family.threshold, np.maximum(times, family.origin)), ceiling[:, None])
    attempt(np.take_along_axis(kinks, np.abs(kinks - link[:, None]).argmin(axis=1)[:, None], axis=1)[:, 0], 1e-10)
    return link


def _polish(likelihood: Likelihood, peak: Peak, samples: Array) -> None:
    """Treat a threshold inside an inspection interval as the ordinary parameter that it is."""
    index, place = _place(likelihood)
    smooth = newton(likelihood, peak.beta[samples])
    smooth.converged &= smooth.value > peak.value[samples] - 1e-9
    peak.put(samples[smooth.converged], smooth.take(smooth.converged))
    if smooth.converged.all():
        return
    # What remains is a kink or a plateau; only a kink loses likelihood on both sides.
    samples, likelihood = samples[~smooth.converged], likelihood.take(~smooth.converged)
    for side in (-1, 1):
        moved = peak.beta[samples]
        moved[:, place] += side * 1e-3 * np.sqrt(peak.cov[samples, place, place])
        nearby = newton(likelihood.holding(index, moved[:, place]), np.delete(moved, place, axis=1))
        peak.converged[samples] &= nearby.value < peak.value[samples] - 1e-8
    # A kink has no curvature. That just above it, where the threshold is inside an interval, is the cautious choice.
    cov, definite = invert_information(np.nan_to_num(-likelihood.derivatives(moved)[2]))
    wider = definite & (cov[:, place, place] > peak.cov[samples, place, place])
    peak.cov[samples[wider]] = cov[wider]
