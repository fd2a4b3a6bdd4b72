"""Maximisation where a parameter marks the start of the support, so that the peak need not be smooth."""

from __future__ import annotations

import numpy as np

from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.newton import Peak, newton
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

    def profile(link: Array) -> Peak:
        return newton(likelihood.holding(index, link), start[:, rest])

    link = threshold_ceiling(likelihood)
    inner = profile(link)
    if likelihood.counts.lower is not None:
        # The profile is concave, so a golden-section search is safe, at kinks too.
        reach = 40 * likelihood.units(start)[:, place]
        low, high = np.minimum(link, start[:, place]) - reach, link
        inside = high - _GOLDEN * (high - low)
        best = profile(inside).value
        for _ in range(55):
            wide_above = high - inside > inside - low
            trial = np.where(wide_above, high - _GOLDEN * (high - inside), low + _GOLDEN * (inside - low))
            value = profile(trial).value
            better = value > best
            worse = np.where(better, inside, trial)
            inside, best = np.where(better, trial, inside), np.where(better, value, best)
            low, high = np.where(worse < inside, worse, low), np.where(worse > inside, worse, high)
        link = np.where(best > inner.value, inside, link)
        inner = profile(link)
    beta = np.insert(inner.beta, place, link, axis=1)
    cov = np.zeros((len(beta), likelihood.size, likelihood.size))
    cov[:, rest[:, None], rest] = inner.cov
    cov[:, place, place] = threshold_rate(likelihood, beta) ** -2.0
    peak = Peak(beta, inner.value, cov, inner.converged)
    interior = np.flatnonzero(link < threshold_ceiling(likelihood))
    if len(interior):
        _polish(likelihood.take(interior), peak, interior, place)
    return peak


def _polish(likelihood: Likelihood, peak: Peak, samples: Array, place: int) -> None:
    """Treat a threshold inside an inspection interval as the ordinary parameter that it is."""
    smooth = newton(likelihood, peak.beta[samples])
    peak.put(samples[smooth.converged], smooth.take(smooth.converged))
    # What remains is a kink or a plateau; only a kink loses likelihood on both sides.
    for side in (-1, 1):
        moved = peak.beta[samples]
        moved[:, place] += side * 1e-3 * likelihood.units(moved)[:, place]
        index = likelihood.free_index(likelihood.family.threshold)
        assert index is not None
        nearby = newton(likelihood.holding(index, moved[:, place]), np.delete(moved, place, axis=1))
        peak.converged[samples] &= smooth.converged | (nearby.value < peak.value[samples] - 1e-6)
