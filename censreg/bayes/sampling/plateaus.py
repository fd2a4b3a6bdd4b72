"""Look for posterior mass on a plateau of the likelihood, far from the draws.

With late entry the likelihood of a family with a power tail levels off as lives grow short. Under a wide prior that
plateau can outweigh the peak, and yet lie so low that no walker ever steps down onto it.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from censreg.bayes.sampling.precision import beyond_precision
from censreg.bayes.sampling.target import Target
from censreg.numerics import Array, log_sum_exp, quiet
from censreg.numerics.quadrature import NEGLIGIBLE

_PROPOSALS = 3000
_SCALAR_SD = 2.0  # of the proposal, along the axis of a parameter other than the regressed one


@quiet
def share_far_from(target: Target, points: Array, checked: Array) -> float:
    """Estimate the posterior probability of the region far outside the (draws, parameters) `points`.

    That region is integrated by importance sampling from about the prior, which errs low if it errs much. The region
    of the draws has the log integral E[log density] + entropy, which errs high when the entropy is a normal law's.
    The expectation is taken over `checked`, which is a part of the points.
    """
    size = points.shape[1]
    centre, root = _proposal(target, points)
    standard = np.random.default_rng(0).standard_normal((_PROPOSALS, size))
    proposed = centre + standard @ root.T
    log_proposal = -0.5 * (standard**2).sum(axis=1) - np.linalg.slogdet(root)[1] - size / 2 * np.log(2 * np.pi)

    low, high = points.min(axis=0), points.max(axis=0)
    far = ((proposed < low - (high - low)) | (proposed > high + (high - low))).any(axis=1)
    if not far.any():
        return 0.0
    log_weights = target.log_density(proposed[far]) - log_proposal[far] - np.log(_PROPOSALS)

    cov = np.atleast_2d(np.cov(points.T))
    entropy = (size + np.linalg.slogdet(2 * np.pi * cov)[1]) / 2
    log_near = target.log_density(checked).mean() + entropy

    matters = log_weights > log_near - NEGLIGIBLE
    if matters.any():  # a weight that is made by rounding does not count
        matters[matters] = ~beyond_precision(target, proposed[far][matters])
    if not matters.any():
        return 0.0
    return float(special.expit(log_sum_exp(log_weights[matters]) - log_near))


def _proposal(target: Target, points: Array) -> tuple[Array, Array]:
    """Return the mean of a normal law, and a square root of its covariance.

    It is like the prior for the regressed parameter where that is proper, and else spreads around the draws.
    """
    likelihood, functions = target.likelihood, target.prior.functions
    values = points @ functions.T
    means = values.mean(axis=0)
    sds = 2 * values.std(axis=0)
    for predictor in likelihood.free:
        for place in range(predictor.place.start, predictor.place.stop):
            prior = target.prior.priors[place]
            is_regressed = predictor.name == likelihood.family.regressed
            if predictor.design is not None and is_regressed and prior.spread is not None:
                sds[place] = np.ravel(prior.spread)[0]
                means[place] = means[place] if prior.centre is None else np.ravel(prior.centre)[0]
            elif predictor.design is None:
                own = np.ravel(prior.spread)[0] if is_regressed and prior.spread is not None else 0.0
                sds[place] = max(sds[place], _SCALAR_SD, own)
    inverse = np.linalg.inv(functions)
    return inverse @ means, inverse * sds
