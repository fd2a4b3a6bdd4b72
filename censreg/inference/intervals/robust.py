"""Intervals for a fit with a robust covariance, which must hold with few clusters or few failures too.

With few clusters the sandwich is far too small. The jackknife over clusters, with Student's t on one less than their
number, mends that for a coefficient (MacKinnon, Nielsen and Webb, 2023). The spread is biased too, so whatever depends
on it is widened by the jackknife's estimate of the bias. With few failures a symmetric interval misses on one side,
whatever its standard error, so it is widened to take in the calibrated one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from censreg.inference.cautions import fewest_failures
from censreg.inference.covariance import with_inverse_information
from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Limits, Method, Request
from censreg.inference.intervals.calibrated import CALIBRATED
from censreg.inference.jackknife import Jackknife
from censreg.inference.replay import Verdict
from censreg.numerics import Array

#: From this many clusters on, the sandwich and the jackknife agree.
_MANY_CLUSTERS = 500
#: With fewer clusters than this, the jackknife's lower limit of a B10 life misses in more than 5% of samples.
_CLUSTERS_FOR_A_QUANTITY = 20
#: From this many failures on, the sandwich is steady, and an estimate is about symmetric.
_MANY_FAILURES = 100
#: With so many degrees of freedom, t is normal.
_NORMAL_DF = 1e12


def uses_jackknife(fit: Fit) -> bool:
    """Whether a single fit has clusters, and too few for the sandwich."""
    return fit.clusters is not None and fit.clusters.max() + 1 < _MANY_CLUSTERS


def has_few_failures(fit: Fit) -> bool:
    """Whether a single fit's symmetric intervals need the calibrated ones beside them."""
    return bool(fewest_failures(fit.likelihood, fit.beta)[0] < _MANY_FAILURES)


def too_few_clusters(fit: Fit) -> str:
    """Say why a single fit's clusters give no limits for a quantity of the lives, if they give none."""
    if fit.clusters is None or (clusters := fit.clusters.max() + 1) >= _CLUSTERS_FOR_A_QUANTITY:
        return ""
    return (
        f"With {clusters} clusters a quantile, or any other quantity that depends on the spread of the lives, has no "
        "limits that hold: so few say too little of how clusters differ. Coefficients can still be tested. Limits "
        f"need {_CLUSTERS_FOR_A_QUANTITY} clusters. For the clusters that were tested, make their column a factor of "
        "the formula in place of cluster(), and predict for each."
    )


class _Uncertainty(NamedTuple):
    """For some estimands: the least and the greatest centre, the standard error, its df, and which are skewed."""

    low: Array
    high: Array
    errors: Array
    df: Array
    are_skewed: Array


def _uncertainty_of(fit: Fit, estimands: Estimands) -> _Uncertainty:
    estimate = estimands.value(fit.beta)[0]
    are_skewed = np.full(len(estimands), has_few_failures(fit))
    if not uses_jackknife(fit):
        errors = estimands.error(fit.beta, fit.cov)[0]
        return _Uncertainty(estimate, estimate, errors, np.full(len(errors), _NORMAL_DF), are_skewed)
    jackknife, of_spread = Jackknife.of(fit), ~_are_regression(fit, estimands)
    corrected = np.where(of_spread, estimands.value(jackknife.corrected)[0], estimate)
    errors, df = jackknife.errors(fit, estimands)
    if too_few_clusters(fit):
        # So few may well hide how much clusters differ. At worst each says no more of the spread than one failure.
        by_model = estimands.error(fit.beta, with_inverse_information(fit).cov)[0]
        at_worst = by_model * np.sqrt(fit.likelihood.counts.failures[0] / jackknife.clusters)
        errors = np.where(of_spread, np.maximum(errors, at_worst), errors)
    return _Uncertainty(np.fmin(estimate, corrected), np.fmax(estimate, corrected), errors, df, are_skewed & of_spread)


def _are_regression(fit: Fit, estimands: Estimands) -> Array:
    """Mark the estimands that depend on coefficients of covariates, or on the regressed parameter, alone."""
    is_other = np.ones(fit.likelihood.size)
    for predictor in fit.likelihood.free:
        if predictor.design is not None or predictor.name in fit.family.regressed_parameters:
            is_other[predictor.place] = 0.0
    return estimands.are_parameters & (estimands.error(fit.beta, np.diag(is_other)[None])[0] == 0)


def robust_limits(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    """Return a single fit's limits on the estimands' working scale."""
    refusal = "" if estimands.are_parameters else too_few_clusters(fit)
    if refusal:
        limits = Limits.unknown(1, len(estimands), len(request.levels))
        limits.judge(0, Verdict(refusal=refusal))
        return limits
    low, high, errors, df, are_skewed = _uncertainty_of(fit, estimands)
    levels = request.probabilities
    centres = np.where(levels < 0.5, low[:, None], high[:, None])
    values = (centres + special.stdtrit(df[:, None], levels) * errors[:, None])[None]
    if not are_skewed.any():
        return Limits(values)
    limits = CALIBRATED.limits(with_inverse_information(fit), estimands, request)
    limits.values = np.where(are_skewed[:, None], wider(values, limits.values, request), values)
    return limits


def wider(first: Array, second: Array, request: Request) -> Array:
    """Return the further of two limits at each level."""
    return np.where(request.probabilities < 0.5, np.fmin(first, second), np.fmax(first, second))


def robust_roots(fit: Fit, estimands: Estimands, values: Array) -> Array:
    """Return the normal scores of the tests that `robust_limits` invert."""
    low, high, errors, df, are_skewed = _uncertainty_of(fit, estimands)
    t = (values - np.clip(values, low, high)) / errors
    roots = -np.sign(t) * special.ndtri(special.stdtr(df, -np.abs(t)))
    if not are_skewed.any():
        return roots
    calibrated = CALIBRATED.roots(with_inverse_information(fit), estimands, values)
    # A value is rejected if both tests reject it, on the same side.
    weaker = np.median([roots, calibrated, np.zeros(len(roots))], axis=0)
    return np.where(are_skewed, weaker, roots)


JACKKNIFE = Method("jackknife over the clusters, with t", robust_limits, roots=robust_roots, trusts_model=False)
WIDER_OF_TWO = Method("the wider of robust and calibrated", robust_limits, roots=robust_roots, trusts_model=False)
