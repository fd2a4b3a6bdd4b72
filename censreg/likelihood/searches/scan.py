"""Look over the profile likelihood of one parameter on a grid, and climb from wherever that suggests a peak."""

from __future__ import annotations

import numpy as np

from censreg.families.base import Scan
from censreg.families.composite.base import every_part
from censreg.families.composite.limited import LimitedFailure
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.predictor import closest_coefficients
from censreg.likelihood.searches.base import Maximise, highest_of_each, reject_if_lower_than_limits
from censreg.likelihood.status import Maximum, Status
from censreg.numerics import Array
from censreg.numerics.newton import newton

#: The profile is taken not to rise by more than this between two points of the grid, or beyond its ends.
_MOST_GAIN = 5.0
#: A climb that heads up a spike never ends by itself.
_ITERATIONS_BESIDE_A_SPIKE = 25
_ITERATIONS = 80


def scan_to_make(likelihood: Likelihood) -> Scan | None:
    """Return the first of the family's scans whose parameter is estimated."""
    return next((scan for scan in likelihood.family.scans if likelihood.estimated(scan.parameter)), None)


def search_by_scan(likelihood: Likelihood, start: Array | None, maximise: Maximise) -> Maximum:
    """Return the highest peak. If the likelihood is bounded, that must also be higher than the profile's ends."""
    scan = scan_to_make(likelihood)
    assert scan is not None
    beta, profile = _profile(likelihood, scan, maximise)
    has_spike = scan.parameter in likelihood.spiking
    samples, points = np.nonzero(_interior_peaks(profile) if has_spike else _peaks_and_ends(profile))
    starts = beta[samples, points]
    if start is not None:
        samples = np.append(samples, np.arange(len(likelihood)))
        starts = np.vstack([starts, start])

    climbs = newton(likelihood.take(samples), starts, _ITERATIONS_BESIDE_A_SPIKE if has_spike else _ITERATIONS)
    if has_spike:  # a climb that is still within the grid is only slow
        place = likelihood.places_of([likelihood.family.parameters.index(scan.parameter)])[0]
        low, high = np.sort(beta[samples][:, [0, -1], place]).T
        slow = np.flatnonzero(~climbs.converged & (low < climbs.beta[:, place]) & (climbs.beta[:, place] < high))
        if len(slow):
            climbs.put(slow, newton(likelihood.take(samples[slow]), climbs.beta[slow]))
    peak = highest_of_each(climbs, samples, len(likelihood), peaks_only=has_spike)
    if has_spike:  # show the direction in which the profile rises
        failed = np.flatnonzero(~peak.converged)
        highest = profile[failed].argmax(axis=1)
        peak.beta[failed], peak.value[failed] = beta[failed, highest], profile[failed, highest]
    reject_if_lower_than_limits(likelihood, peak, maximise)

    on_boundary = _all_can_fail(likelihood, peak.value, maximise) & (peak.converged | (not has_spike))
    peak.converged &= ~on_boundary
    return Maximum.at(peak, np.where(on_boundary, Status.ALL_CAN_FAIL, Status.NO_PEAK))


def _profile(likelihood: Likelihood, scan: Scan, maximise: Maximise) -> tuple[Array, Array]:
    """Return the (samples, points, size) coefficients along the grid, and the (samples, points) log-likelihood."""
    predictor = likelihood.estimated(scan.parameter)
    assert predictor is not None
    grid = scan.grid(likelihood.counts)
    links = np.broadcast_to(grid, (len(likelihood), grid.shape[1]))
    copies = likelihood.repeated(np.repeat(np.arange(len(links)), links.shape[1]))
    held = maximise(copies.holding(predictor.position, links.ravel()))

    own = closest_coefficients([copies.predictors[predictor.position]], [links.ravel()])
    before, after = np.split(held.last, [predictor.place.start], axis=1)
    beta = np.hstack([before, own, after]).reshape(*links.shape, likelihood.size)
    return beta, np.nan_to_num(held.height, nan=-np.inf, neginf=-np.inf).reshape(links.shape)


def _local_maxima(profile: Array) -> Array:
    padded = np.pad(profile, ((0, 0), (1, 1)), constant_values=-np.inf)
    return (profile >= padded[:, :-2]) & (profile > padded[:, 2:])


def _shoulders(profile: Array) -> Array:
    """Mark both ends of each step that is less steep than its neighbours: a peak and a trough may hide within it."""
    rise = np.diff(profile)
    before, step, after = rise[:, :-2], rise[:, 1:-1], rise[:, 2:]
    one_way = (np.sign(before) == np.sign(step)) & (np.sign(after) == np.sign(step))
    is_shoulder = one_way & (np.abs(step) < np.minimum(np.abs(before), np.abs(after)))
    return np.pad(is_shoulder, ((0, 0), (1, 2))) | np.pad(is_shoulder, ((0, 0), (2, 1)))


def _interior_peaks(profile: Array) -> Array:
    peaks = _local_maxima(profile)
    peaks[:, [0, -1]] = False
    return peaks | (_shoulders(profile) & ~peaks.any(axis=1, keepdims=True))


def _peaks_and_ends(profile: Array) -> Array:
    within_reach = profile > profile.max(axis=1, keepdims=True) - _MOST_GAIN
    return _local_maxima(profile) & within_reach


def _all_can_fail(likelihood: Likelihood, height: Array, maximise: Maximise) -> Array:
    """Mark the samples in which a limited failure population fits no better than one whose units can all fail."""
    for part in every_part(likelihood.family):
        if isinstance(part.family, LimitedFailure) and likelihood.estimated("fraction"):
            certain = likelihood.holding(part.positions[part.family.fraction], np.inf)
            return maximise(certain).value > height - 1e-7
    return np.zeros(len(height), bool)
