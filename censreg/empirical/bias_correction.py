"""Carlin and Gelfand's (1990, 1991) bias-corrected intervals: the naive one, at a level that the bootstrap calibrates.

Each tail is calibrated by itself, since one level cannot serve both.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from censreg.empirical import log_gamma
from censreg.empirical.bootstrap import ELEMENTS, Bootstrap
from censreg.empirical.marginal_likelihood import COMPLETE_POOLING
from censreg.empirical.mixing import WeightedPriors
from censreg.empirical.secant import secant_roots
from censreg.numerics import Array, chunks, quiet
from censreg.progress import tracked

_LARGEST_SCORE = 8.0  # a calibrated tail below 1e-15 is no solution


@quiet
def corrected_log_limits(bootstrap: Bootstrap, groups: Array, alpha: float, *, held: bool, redrawn: bool) -> Array:
    """Return (samples, groups, 2) limits of log theta; NaN where the calibration has no solution.

    Parameters
    ----------
    held : bool
        Whether a group keeps its observed exposure when the prior is estimated again (Eq. 28), or not (Eq. 23).
    redrawn : bool
        Whether a replicate's posterior takes the group's own exposure from that replicate too (Eq. 25).
    """
    samples, reps, _ = bootstrap.draws.shape
    score = -float(special.ndtri(alpha / 2))
    refits = [] if held else [bootstrap.refit()]
    limits = np.empty((samples, len(groups), 2))
    for part in tracked(list(chunks(len(groups), ELEMENTS // (samples * reps))), "calibrating", "batch"):
        if held:
            refits = [bootstrap.refit(holding=group) for group in groups[part]]
        limits[:, part] = _calibrate(bootstrap, groups[part], refits, redrawn, score).reshape(samples, -1, 2)
    return limits


def _calibrate(
    bootstrap: Bootstrap, groups: Array, refits: Sequence[WeightedPriors], redrawn: bool, score: float
) -> Array:
    """Return (cases, 2) limits; `refits` has one entry for all the groups, or one for each."""
    reps = bootstrap.draws.shape[1]
    # These arrays broadcast to (samples, groups, reps).
    failures = bootstrap.failures[:, groups, None]
    observed = bootstrap.log_exposure[:, groups, None]
    log_exposure = bootstrap.draws[..., groups].transpose(0, 2, 1) if redrawn else observed
    prior_log_scale = bootstrap.log_scale[:, None, None]

    # In the bootstrap's world the estimated prior is the true one, and each replicate has an estimate of it.
    true_shape = bootstrap.shape[:, None, None] + failures
    true_location = np.logaddexp(prior_log_scale, log_exposure) - np.log(true_shape)
    refit_shape = np.stack([refit.shape for refit in refits], axis=1) + failures
    refit_log_scale = np.logaddexp(np.stack([refit.log_scale for refit in refits], axis=1), log_exposure)
    shift = true_location - refit_log_scale + np.log(refit_shape)
    naive_location = np.logaddexp(prior_log_scale, observed) - np.log(true_shape)

    shape = true_shape.ravel()
    limits = []
    for side in (1.0, -1.0):  # a large gamma variable is a small theta, so side 1 gives the lower limit
        level = _calibrated_score(shape, refit_shape.reshape(-1, reps), shift.reshape(-1, reps), side, score)
        limits.append(naive_location.ravel() - log_gamma.quantile(shape, side * level))
    return np.column_stack(limits)


def _calibrated_score(shape: Array, refit_shape: Array, shift: Array, side: float, wanted: float) -> Array:
    """Solve Eq. 23, 25 or 28: at which nominal score do the replicates' naive limits leave out the `wanted` tail?

    `shape` is that of the (cases,) true posteriors. The replicates' have the (cases, reps) `refit_shape`, and lie
    lower by `shift` in log theta.
    """
    # Under complete pooling the naive interval is one point at every level.
    usable = np.flatnonzero(shape < COMPLETE_POOLING)

    def excess_score(nominal: Array, cases: Array) -> Array:
        rows = usable[cases]
        naive_limits = shift[rows] + log_gamma.row_quantiles(refit_shape[rows], side * nominal)
        true_tails = log_gamma.row_tails(shape[rows], naive_limits, upper=side > 0)
        return -special.ndtri(true_tails.mean(axis=1)) - wanted

    scores = np.full(len(shape), np.nan)
    if len(usable):
        reach = max(_LARGEST_SCORE - wanted, 2.0)
        scores[usable] = secant_roots(excess_score, np.full(len(usable), wanted), reach=reach, longest_step=2.0)
    return np.where(np.isfinite(scores), scores, np.nan)
