"""The likelihood-ratio interval whose signed root is calibrated to the plan, so that each tail holds its level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censreg.inference.calibration.condensed import MOST_ROWS, condensed
from censreg.inference.calibration.plans import Calibration
from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Limits, Method, Request
from censreg.inference.intervals.irregular import WIDENED, is_irregular
from censreg.inference.intervals.profile import signed_root_limits
from censreg.inference.replay import Verdict
from censreg.numerics import Array, chunks
from censreg.progress import tracked

_SAMPLES_AT_A_TIME = 100


def calibrated_limits(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    """Return the limits on the estimands' working scale."""
    if is_irregular(fit):
        return WIDENED.limits(fit, estimands, request)
    limits = Limits.unknown(len(fit), len(estimands), len(request.levels))
    at_a_time = 1 if fit.likelihood.counts.time.shape[1] > MOST_ROWS else _SAMPLES_AT_A_TIME
    for part in tracked(list(chunks(len(fit), at_a_time)), "calibrating", "batch"):
        samples = np.arange(len(fit))[part]
        limits.put(samples, _of_batch(fit.take(samples), estimands, request))
    return limits


def _of_batch(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    calibration = Calibration.of(fit, request.reps, request.rng)
    # A sample that says nothing beyond its first failure keeps open limits.
    informative = replace(condensed(fit), cov=np.where(calibration.ok[:, None, None], fit.cov, np.inf))
    limits = signed_root_limits(informative, estimands, request, calibration.profile)

    # Where r* cannot be followed the likelihood is far from regular, and is treated as such.
    for sample in sorted(limits.verdicts):
        widened = WIDENED.limits(informative.take(np.array([sample])), estimands, request)
        limits.values[sample] = np.where(np.isinf(limits.values[sample]), widened.values[0], limits.values[sample])
        del limits.verdicts[sample]
        limits.judge(sample, widened.verdicts.get(0, Verdict()))
    return limits


def calibrated_roots(fit: Fit, estimands: Estimands, values: Array) -> Array:
    """Return a single fit's r* where each estimand has its one of `values`."""
    if is_irregular(fit):
        return WIDENED.roots(fit, estimands, values)
    calibration = Calibration.of(fit)
    if not calibration.ok[0]:
        return np.zeros(len(estimands))
    numbers, errors = np.arange(len(estimands)), estimands.error(fit.beta, fit.cov)[0]
    return calibration.profile(np.zeros_like(numbers), estimands.target(numbers), errors).roots(values)


CALIBRATED = Method("likelihood ratio, calibrated to the plan", calibrated_limits, roots=calibrated_roots)
