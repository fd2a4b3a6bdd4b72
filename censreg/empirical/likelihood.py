"""The marginal likelihood of groups whose theta follow one inverse-gamma law.

The law is held as its `shape` u and its `level`, log(scale / u), which stays finite as the groups become alike.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from censreg.numerics import Array

#: Stands for an infinite shape, which is complete pooling: theta then varies in its tenth digit.
POOLED = 1e20


def _stirling_error(x: Array) -> Array:
    direct = special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
    return np.where(x < 50, direct, (1 / 12 - (1 / 360 - 1 / (1260 * x * x)) / (x * x)) / x)


def _softplus(x: Array) -> Array:
    if x.max() > 700:
        return np.logaddexp(x, 0.0)
    result = np.exp(x)
    return np.log1p(result, out=result)


class MarginalLikelihood:
    """The likelihood of (samples, groups) statistics. Shapes and levels are (samples, points) arrays."""

    def __init__(self, failures: Array, log_exposure: Array) -> None:
        # Groups come first, since sums over a short last axis are slow.
        self.log_exposure = np.ascontiguousarray(log_exposure.T)[..., None]
        self.failures = np.ascontiguousarray(np.broadcast_to(failures, log_exposure.shape).T)[..., None]
        self.total = self.failures.sum(axis=0)
        self._counts: Array = self.failures
        self._repeats: Array = np.ones(1)
        if (self.failures == self.failures[:, :1]).all():
            self._counts, self._repeats = (x[:, None, None] for x in np.unique(self.failures[:, 0], return_counts=True))
        self._longest = self.log_exposure.max(axis=0)
        self._shortest = np.where(self.log_exposure > -np.inf, self.log_exposure, np.inf).min(axis=0)
        #: The level of complete pooling: all the exposure over all the failures.
        self.pooled_level = self._longest + np.log(np.exp(self.log_exposure - self._longest).sum(axis=0) / self.total)

    def take(self, samples: Array | slice) -> MarginalLikelihood:
        """Keep some of the samples."""
        return MarginalLikelihood(self.failures[:, samples, 0].T, self.log_exposure[:, samples, 0].T)

    def count_term(self, shape: Array) -> Array:
        """Sum log(Gamma(u + r) / Gamma(u) / u^r) over the groups, in a form that keeps its digits for large u."""
        r = self._counts
        terms = (shape + r - 0.5) * np.log1p(r / shape) - r + _stirling_error(shape + r) - _stirling_error(shape)
        return (self._repeats * terms).sum(axis=0)

    def exposure_term(self, shape: Array, level: Array) -> Array:
        """Return the part of the log-likelihood that depends on the level, in which it is concave."""
        return -self.total * level - self._weigh(shape, _softplus(self.log_exposure - (np.log(shape) + level)))

    def _weigh(self, shape: Array, terms: Array) -> Array:
        """Sum (u + r) times `terms` over the groups."""
        return shape * np.einsum("gsp->sp", terms) + np.einsum("gs,gsp->sp", self.failures[..., 0], terms)

    def value(self, shape: Array, level: Array) -> Array:
        """Return the log-likelihood, without the sum of log H' over the failures."""
        return self.count_term(shape) + self.exposure_term(shape, level)

    def expected_failures(self, shape: Array, level: Array) -> tuple[Array, Array]:
        """Return the failures that the posterior rates imply, and minus their slope in the level.

        The first, less the observed failures, is the score in the level; the second is its information.
        """
        own = np.exp((np.log(shape) + level) - self.log_exposure)
        own += 1
        np.reciprocal(own, out=own)
        expected = self._weigh(shape, own)
        own *= 1 - own
        return expected, self._weigh(shape, own)

    def shape_score(self, shape: Array, level: Array) -> Array:
        """Return the derivative in the shape, at a fixed level."""
        counts = (self._repeats * (special.digamma(shape + self._counts) - special.digamma(shape))).sum(axis=0)
        exposures = _softplus(self.log_exposure - (np.log(shape) + level)).sum(axis=0)
        return counts - exposures + (self.expected_failures(shape, level)[0] - self.total) / shape

    def best_level(self, shape: Array, start: Array | None = None, tolerance: float = 1e-6) -> Array:
        """Maximise over the level. The error is about the square of `tolerance`."""
        groups = len(self.failures)
        prior_failures, offset = groups * shape, np.log(groups / self.total)
        level = (self.pooled_level if start is None else start) + 0.0 * shape
        # Groups without exposure can pull the root below the bound that the shortest exposure gives.
        low, high = self._shortest - np.log(self.total) - 1e-3, self._longest + offset + 1e-3
        level = np.clip(level, low, high)
        for _ in range(100):
            expected, information = self.expected_failures(shape, level)
            # The log odds of expected to remaining failures is linear in the level when the exposures are equal.
            rest = np.maximum(prior_failures + (self.total - expected), 1e-300)
            gap = np.log(expected / self.total * prior_failures / rest)
            low, high = np.where(gap > 0, level, low), np.where(gap < 0, level, high)
            newton = level + gap / (information * (1 / expected + 1 / rest))
            previous, level = level, np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            if not (np.abs(level - previous) > tolerance).any():
                break
        return level

    def scan(self) -> tuple[Array, Array]:
        """Return log shapes from large to small, and the (samples, shapes) profile log-likelihood, roughly.

        Groups of very unequal size can give the profile two peaks, so every search starts from the best of these.
        """
        log_shapes = np.arange(np.ceil(np.log(max(self.failures.max(), 1.0))) + 4, -4.0, -1.0)
        level, values = self.pooled_level, []
        for shape in np.exp(log_shapes)[:, None, None]:
            level = self.best_level(shape, level, tolerance=0.3)
            values.append(self.value(shape, level))
        return log_shapes, np.hstack(values)
