"""The outcomes of a planned test, and their covariances with the score, from replays of the plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censreg.counts import MASKED
from censreg.inference.calibration.outcomes import Outcomes, row_hazards
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array

#: Times count as one outcome if the logs of their cumulative hazards round to the same multiple of this.
_RESOLUTION = 0.1
#: A log hazard is taken to lie within this distance of zero.
_LOG_REACH = 100.0


def replayed_outcomes(replicates: Likelihood, beta: Array) -> Outcomes:
    """Tally a batch of replicates of one test, which were drawn at the (1, size) coefficients `beta`."""
    counts = replicates.counts
    # One entry for the failures on a row, and another for its survivors.
    by_fate = np.stack([counts.removed, counts.failed])
    fails, replicate, column = np.nonzero(by_fate)
    units = by_fate[fails, replicate, column]

    key = 2 * _place_of_rows(replicates, beta)[replicate, column] + fails
    if counts.mode is not None:
        key = key * (len(replicates.family.modes) + 1) + fails * (counts.mode[replicate, column] - MASKED)
    _, example, outcome = np.unique(key, return_index=True, return_inverse=True)
    # The first entry of each outcome stands for them all.
    rows = counts[replicate[example], column[example]]
    failed = fails[example].astype(float)
    one_each = replace(rows, failed=failed, removed=1 - failed)[None]
    likelihood = replicates.with_counts(one_each, column[example])

    _, scores = likelihood.row_derivatives(beta)
    covariances = np.empty(scores.shape)
    for number, of_outcomes in enumerate(scores[0]):
        score = np.bincount(replicate, units * of_outcomes[outcome], len(counts))
        score -= score.mean()
        covariances[0, number] = np.bincount(outcome, units * score[replicate]) / len(counts)
    return Outcomes(likelihood, covariances)


def _place_of_rows(replicates: Likelihood, beta: Array) -> Array:
    """Number the rows of the replicates; those that are alike in all but their counts share a number."""
    counts = replicates.counts
    columns = counts.time.shape[1]
    if (counts.time == counts.time[0]).all():  # as under inspections, where the counts alone are random
        return np.broadcast_to(np.arange(columns), counts.time.shape)
    kind = np.zeros(columns, int)
    if replicates.designs:
        covariates = np.vstack([design[0] for design in replicates.designs.values()])
        kind = np.unique(covariates, axis=1, return_inverse=True)[1].reshape(-1)
    family, hazard = replicates.family, row_hazards(replicates, beta, counts.time)
    if family.is_defective:  # its cumulative hazard levels off, and would put all late times together
        hazard = -np.log1p(-np.minimum(hazard / family.final_hazard(*family.natural(replicates.eta(beta))), 1.0))
    log_hazard = np.clip(np.log(hazard), -_LOG_REACH, _LOG_REACH)
    step = np.round((np.nan_to_num(log_hazard) + _LOG_REACH) / _RESOLUTION).astype(np.int64)
    if family.step_starts:  # the terms jump where the stress does
        step = step * (len(family.step_starts) + 1) + np.searchsorted(family.step_starts, counts.time)
    return step * columns + kind
