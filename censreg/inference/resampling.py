"""Bootstrap estimates, and the bias correction that follows from them."""

from __future__ import annotations

import numpy as np

from censreg.data.experiment import removal_trials_of
from censreg.errors import DataError
from censreg.families.links import IDENTITY
from censreg.inference.fit import Fit
from censreg.inference.replay import replicates, verdict_on
from censreg.numerics import Array, Seed, quiet


@quiet
def bootstrap_params(fit: Fit, reps: int, rng: Seed) -> Array:
    """Return the (reps, parameters) estimates from replays of a single fit; NaN where a replicate has none."""
    if fit.clusters is not None:
        raise DataError(
            "A replay draws independent units, and so would understate the errors of clustered ones. Use conf_int(), "
            "or fit without clusters."
        )
    objective, experiment = fit.objective, fit.objective.observed
    params, ok = [], []
    for batch in replicates(objective, experiment.replay(), fit.beta, reps, np.random.default_rng(rng)):
        trials = removal_trials_of(experiment.scheme, batch.likelihood.counts, batch.test)
        of_plan = [block.estimates for block in objective.plan_blocks_for(trials)]
        params.append(np.hstack([objective.parametrisation.params(batch.maximum.beta), *of_plan]))
        ok.append(batch.maximum.ok)
    verdict_on(np.concatenate(ok)).announce()
    return np.concatenate(params)


@quiet
def bias_corrected_params(fit: Fit, reps: int, rng: Seed) -> Array:
    """Return a single fit's estimates less their bootstrap bias (Efron and Tibshirani, 1993, chapter 10)."""
    estimate = fit.params[0]
    replicated = bootstrap_params(fit, reps, rng)
    mean = replicated[~np.isnan(replicated).any(axis=1)].mean(axis=0)
    # A ratio keeps a positive parameter positive, and is exact where estimate / truth is a pivot.
    positive = np.array([link is not IDENTITY for link in fit.objective.links], dtype=bool)
    by_ratio = estimate * (estimate / mean)
    corrected = np.where(positive & (mean != 0), by_ratio, 2 * estimate - mean)
    return np.minimum(corrected, [link.high for link in fit.objective.links])
