"""Trace the profile likelihood of one parameter or prediction of a single fit, as a plot shows it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from censreg.errors import EstimationError
from censreg.inference.estimands import Coefficients, Estimands
from censreg.inference.fit import Fit
from censreg.inference.intervals import binomial
from censreg.inference.intervals.base import Request
from censreg.inference.intervals.profile import profile_limits
from censreg.inference.intervals.threshold import threshold_limits
from censreg.likelihood.blocks import RemovalBlock
from censreg.likelihood.maximum import maximise
from censreg.likelihood.profile import Profile
from censreg.numerics import Array, quiet

#: Points on each side of the estimate; fewer where a threshold needs a search of its own at every one.
_POINTS, _COSTLY_POINTS = 30, 8
_ONLY_SAMPLE = np.zeros(1, int)


class Curve(NamedTuple):
    """Values on their own scale, twice the fall in log-likelihood at each, and the two confidence limits."""

    values: Array
    falls: Array
    limits: Array


@quiet
def parameter_curve(fit: Fit, place: int, levels: tuple[float, float]) -> Curve:
    """Trace the parameter at this place in `params`."""
    if place >= fit.likelihood.size:
        return _of_removals(fit.objective.plan_blocks[0], levels)
    if place == fit.boundary_place:
        return _of_threshold(fit, levels)
    return estimand_curve(fit, Coefficients(fit.objective, [place]), levels)


@quiet
def estimand_curve(fit: Fit, estimand: Estimands, levels: tuple[float, float]) -> Curve:
    """Trace a single estimand, to half as far again as its limits."""
    error = estimand.error(fit.beta, fit.cov)[0]
    if not 0 < error[0] < np.inf:
        raise EstimationError("This quantity is fixed, infinite or at the end of its range, so it has no profile.")
    limits = profile_limits(fit, estimand, Request(levels)).single()[0]
    profile = Profile(fit.likelihood, fit.beta, estimand.target(np.zeros(1, int)), error)
    estimate = profile.estimate[0]
    costly = fit.threshold is not None and fit.likelihood.counts.lower is not None
    shares = np.linspace(0, 1, (_COSTLY_POINTS if costly else _POINTS) + 1)[1:] ** 1.3

    points = [(estimate, 0.0)]
    for side, limit in zip((-1, 1), limits, strict=True):
        reach = max(1.5 * abs(limit - estimate), 2 * error[0]) if np.isfinite(limit) else 5 * error[0]
        start = fit.beta
        for distance in reach * shares:
            aim = profile.estimate + side * distance
            point = profile.near(_ONLY_SAMPLE, aim, np.maximum(error, distance / 3), start)
            if not point.settled[0] or not np.isfinite(point.value[0] + point.fall[0]) or point.fall[0] < -1e-6:
                break  # the ridge has ended, as it does where an endpoint meets the largest time
            points.append((point.value[0], point.fall[0]))
            start = point.beta
    values, falls = np.array(sorted(points)).T
    return Curve(estimand.back(values[:, None])[:, 0], falls, estimand.back(limits[:, None])[:, 0])


def _of_threshold(fit: Fit, levels: tuple[float, float]) -> Curve:
    """Trace a likelihood that rises up to the first failure, and is zero beyond it."""
    assert fit.threshold is not None
    predictor, place = fit.threshold.predictor, fit.threshold.place
    top = fit.beta[0, place]
    limits = threshold_limits(fit, levels)[0]
    reach = 1.5 * (top - limits[0]) if np.isfinite(limits[0]) else 10 * np.sqrt(fit.cov[0, place, place])
    links = np.linspace(top - reach, top, _POINTS)
    heights = np.array([maximise(fit.likelihood.holding(predictor.position, link)).value[0] for link in links])
    falls = np.append(2 * (fit.lifetime_llf[0] - heights), np.inf)
    return Curve(predictor.link.inverse(np.append(links, top)), falls, predictor.link.inverse(limits))


def _of_removals(block: RemovalBlock, levels: tuple[float, float]) -> Curve:
    limits = binomial.removal_limits(block, np.array(levels), binomial.likelihood_ratio)[0, 0]
    estimate = block.probability[0]
    low, high = np.clip(estimate + 1.5 * (limits - estimate), 0.0, 1.0)
    values = np.union1d(np.linspace(low, high, 2 * _POINTS), [estimate])
    return Curve(values, 2 * (block.maximum - block.at(values)), limits)
