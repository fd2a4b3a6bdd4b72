"""Pool the groups of many samples, for studies. NaN marks a sample without an answer, and nothing warns.

This module only cuts the samples into batches; `pooling` and `intervals` do the work, as they do for one result.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import tail_levels
from censreg.bayes.losses import Loss, read_loss
from censreg.empirical.bootstrap import ELEMENTS
from censreg.empirical.groups import Groups, exposure_is_sound, shared_parameter, shared_prior
from censreg.empirical.hyperparameters import PriorEstimator, read_estimator
from censreg.empirical.intervals import INTERVALS, group_limits, read_interval, read_reps
from censreg.empirical.pooling import Pooling, pool
from censreg.errors import EstimationError
from censreg.families.proportional import sufficient_statistics
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, Seed, chunks, quiet

__all__ = ["INTERVALS", "batch_estimates", "batch_intervals", "pool_simulated"]


@quiet
def pool_simulated(
    objective: Objective,
    groups: int,
    *,
    method: str | None = None,
    prior_shape: float | None = None,
    prior: object = None,
    loss: Loss | None = None,
    interval: str | None = None,
    alpha: float = 0.05,
    reps: int = 1000,
    rng: Seed = None,
) -> tuple[Array, Array | None]:
    """Estimate the theta of every test of `objective`, in which each run of `groups` tests is pooled.

    Returns the (tests,) estimates, and the (tests, 2) limits if an `interval` is named.
    """
    likelihood = objective.likelihood
    if shared_parameter(objective) is None:
        failures = likelihood.counts.failures.reshape(-1, groups)
        params = objective.family.natural(likelihood.eta(np.zeros((1, 1))))
        _, log_exposure = sufficient_statistics(objective.family, likelihood.counts, params)
        arguments = failures, log_exposure.reshape(failures.shape), method, prior_shape
        estimates = batch_estimates(*arguments, loss).ravel()
        if interval is None:
            return estimates, None
        by_clock = likelihood.counts.ended_by_clock.reshape(failures.shape)
        limits = batch_intervals(*arguments, interval, alpha, reps, rng, ended_by_clock=by_clock)
        return estimates, limits.reshape(-1, 2)

    # The grid of a shared parameter follows each sample's own posterior, so the samples are taken one at a time.
    estimator = read_estimator(method, prior_shape, groups)
    name = read_interval("interval", interval)
    generator = np.random.default_rng(rng)
    estimates = np.full(len(objective), np.nan)
    limits = np.full((len(objective), 2), np.nan)
    for tests, pooling in _each_sample(objective, groups, estimator, shared_prior(objective, prior)):
        estimates[tests] = pooling.estimates(read_loss(loss))
        if interval is not None and (pooling.failures.all() or not INTERVALS[name].bootstrap):
            limits[tests] = group_limits(pooling, name, None, alpha, reps, generator)
    return estimates, None if interval is None else limits


def _each_sample(
    objective: Objective, groups: int, estimator: PriorEstimator, prior: object
) -> Iterator[tuple[slice, Pooling]]:
    """Yield the tests of each sample that can be pooled, with their pooling."""
    counts = objective.likelihood.counts
    group = np.repeat(np.arange(groups), counts.time.shape[1])
    for tests in chunks(len(counts), groups):
        as_one_sample = counts[tests].map(lambda array: array.reshape(1, -1))
        sample = Groups(objective, as_one_sample, group, pd.RangeIndex(groups))
        if not estimator.method.applies(sample.failures):
            continue
        try:
            pooling = pool(sample, estimator, prior)
        except EstimationError:
            continue
        yield tests, pooling


@quiet
def batch_estimates(
    failures: ArrayLike,
    log_exposure: ArrayLike,
    method: str | None = None,
    prior_shape: float | None = None,
    loss: Loss | None = None,
    *,
    groups: ArrayLike | None = None,
) -> Array:
    """Return estimates of theta from (samples, groups) statistics; inf where an expectation is infinite.

    `groups` lists the columns wanted.
    """
    batch = _Batch(failures, log_exposure, method, prior_shape, groups)
    loss = read_loss(loss)
    usable = batch.estimator.method.applies(batch.failures)
    estimates = np.full(batch.result_shape, np.nan)
    for samples, pooling in batch.poolings(usable, batch.cost(batch.estimator.method.integrates)):
        estimates[samples] = pooling.estimates(loss).reshape(len(samples), -1)
    return estimates


@quiet
def batch_intervals(
    failures: ArrayLike,
    log_exposure: ArrayLike,
    method: str | None = None,
    prior_shape: float | None = None,
    interval: str | None = None,
    alpha: float = 0.05,
    reps: int = 1000,
    rng: Seed = None,
    *,
    groups: ArrayLike | None = None,
    ended_by_clock: Array | None = None,
) -> Array:
    """Return (samples, groups, 2) limits of theta. `groups` lists the columns wanted, and does not change the draws.

    "hierarchical" and "each-group" do not depend on `method`; under method "hierarchical" the others use the mode.
    """
    batch = _Batch(failures, log_exposure, method, prior_shape, groups)
    name = read_interval("interval", interval)
    tail_levels(alpha)
    if INTERVALS[name].bootstrap:
        size = batch.failures.shape[1]
        reps = read_reps(name, reps, size, len(batch.reported))
        rng = np.random.default_rng(rng)
        # A group without failures has no test to replay.
        usable = batch.estimator.method.applies(batch.failures) & batch.failures.all(axis=1)
        cost = reps * size
    elif not INTERVALS[name].plugs_in_prior:
        usable = batch.failures.max(axis=1) > 0
        cost = batch.cost(integrated=True)
    else:
        usable = batch.estimator.method.applies(batch.failures)
        cost = batch.cost(integrated=False)

    limits = np.full((*batch.result_shape, 2), np.nan)
    for samples, pooling in batch.poolings(usable, cost, ended_by_clock):
        limits[samples] = group_limits(pooling, name, None, alpha, reps, rng).reshape(len(samples), -1, 2)
    return limits


class _Batch:
    """Checked (samples, groups) statistics, with the estimator of their prior and the groups to report."""

    def __init__(
        self,
        failures: ArrayLike,
        log_exposure: ArrayLike,
        method: str | None,
        prior_shape: float | None,
        groups: ArrayLike | None,
    ) -> None:
        self.log_exposure = np.asarray(log_exposure, dtype=float)
        self.failures = np.broadcast_to(np.asarray(failures, dtype=float), self.log_exposure.shape)
        samples, size = self.failures.shape
        self.estimator = read_estimator(method, prior_shape, size)
        self.reported = np.arange(size) if groups is None else np.arange(size)[np.atleast_1d(groups)]
        self.result_shape = samples, len(self.reported)

    def cost(self, integrated: bool) -> int:
        """Return about how many values one sample needs at a time."""
        size = self.failures.shape[1]
        if not integrated:
            return size
        nodes = 1000 if self.estimator.known_shape is None else 2500
        return max(30 * size, nodes)

    def poolings(
        self, usable: Array, cost: int, ended_by_clock: Array | None = None
    ) -> Iterator[tuple[Array, Pooling]]:
        """Yield the numbers of the `usable` samples, a bounded number at a time, with their pooling."""
        sound = exposure_is_sound(self.failures, self.log_exposure).all(axis=1)
        chosen = np.flatnonzero(usable & sound)
        for part in chunks(len(chosen), ELEMENTS // cost):
            samples = chosen[part]
            failures, log_exposure = self.failures[samples], self.log_exposure[samples]
            by_clock = None if ended_by_clock is None else ended_by_clock[samples]
            yield (
                samples,
                Pooling(failures, log_exposure, self.estimator, ended_by_clock=by_clock, reported=self.reported),
            )
