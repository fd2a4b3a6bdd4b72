"""The jackknife over clusters (Quenouille, 1956; Tukey, 1958): fit again without each cluster in turn."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.keeping import kept
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array, quiet
from censreg.numerics.newton import Derivatives, newton

#: The fits are climbed to the top up to this many rows in all. Beyond that, one Newton step is as good.
_MOST_ROWS_TO_REFIT = 300_000
#: A direction in which the other clusters hold less than this share of the information rests on one cluster.
_LEAST_SHARE = 1e-6


class Jackknife(NamedTuple):
    """What leaving out clusters shows of a single fit's `beta`.

    Attributes
    ----------
    corrected : array, (1, size)
        The estimate less its bias.
    cov : array, (1, size, size)
    blind : array, (1, size, size)
        A covariance along the directions that some one cluster alone determines, and whose error nothing shows.
    by_cluster : array, (clusters, size, size)
        Each cluster's part of the covariance that the model gives.
    """

    corrected: Array
    cov: Array
    blind: Array
    by_cluster: Array

    @classmethod
    def of(cls, fit: Fit) -> Jackknife:
        """Return the jackknife of a fit that has clusters."""
        return kept(fit, "jackknife", lambda: _jackknife(fit))

    @property
    def clusters(self) -> int:
        """The number of clusters."""
        return len(self.by_cluster)

    def errors(self, fit: Fit, estimands: Estimands) -> tuple[Array, Array]:
        """Return the standard errors of some estimands, inf if one cluster alone determines them, and their df."""
        parts = estimands.error(np.repeat(fit.beta, self.clusters, axis=0), self.by_cluster) ** 2
        is_blind = estimands.error(fit.beta, self.blind)[0] ** 2 > _LEAST_SHARE * parts.sum(axis=0)
        # Where a few clusters do most of the work, it is their number that counts (Satterthwaite, 1946).
        effective = parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0)
        df = np.where(effective < self.clusters / 3, effective, self.clusters - 1)
        return np.where(is_blind, np.inf, estimands.error(fit.beta, self.cov)[0]), df

    def joint_df(self, gradients: Array) -> float:
        """Return the df of a Wishart law for the covariance of some contrasts (Pustejovsky and Tipton, 2018)."""
        parts = gradients @ self.by_cluster @ gradients.T
        shares = np.linalg.solve(parts.sum(axis=0), parts)
        variation = (np.trace(shares, axis1=1, axis2=2) ** 2).sum() + np.einsum("cij,cji->", shares, shares)
        return float(len(gradients) * (len(gradients) + 1) / variation - 1)


@quiet
def _jackknife(fit: Fit) -> Jackknife:
    assert fit.clusters is not None
    likelihood, free = fit.likelihood, np.arange(fit.likelihood.size)
    if fit.threshold is not None and fit.on_boundary[0]:  # it has no score, and keeps its own variance
        likelihood = likelihood.holding(fit.threshold.predictor.position, fit.threshold.ceiling)
        free = np.delete(free, fit.threshold.place)
    count = int(fit.clusters.max()) + 1
    estimate = np.repeat(fit.beta[:, free], count, axis=0)
    own = _derivatives_by_cluster(likelihood, fit.clusters, estimate)
    # In the directions of `root` the information of all the clusters is the identity, so each has a share of 1.
    root = np.linalg.cholesky(np.linalg.inv(-own.hessian.sum(axis=0)))
    own_shares, directions = np.linalg.eigh(root.T @ -own.hessian @ root)
    directions = root @ directions

    def along(directions: Array, weights: Array) -> Array:
        return directions * weights[:, None] @ directions.swapaxes(1, 2)

    # One Newton step from the estimate, at which the score of the others is minus a cluster's own.
    is_blind = np.abs(1 - own_shares) <= _LEAST_SHARE
    inverse = along(directions, np.where(is_blind, 0.0, 1 / np.abs(1 - own_shares)))
    beta = estimate - (inverse @ own.score[..., None])[..., 0]
    blind = along(directions, is_blind)

    if count * len(fit.clusters) <= _MOST_ROWS_TO_REFIT:
        counts = likelihood.counts[np.zeros(count, int)]
        stays = fit.clusters != np.arange(count)[:, None]
        without = likelihood.with_counts(replace(counts, failed=counts.failed * stays, removed=counts.removed * stays))
        peak = newton(without, estimate)
        beta[peak.converged] = peak.beta[peak.converged]
        # A climb that runs off, as when a level loses its only failures, ends where the likelihood is flat.
        information = np.nan_to_num(root.T @ -without.derivatives(peak.beta).hessian @ root, posinf=0.0, neginf=0.0)
        shares, flat_directions = np.linalg.eigh(information)
        blind = along(root @ flat_directions, (np.abs(shares) <= _LEAST_SHARE) & ~peak.converged[:, None])

    found = Jackknife(fit.beta.copy(), fit.cov.copy(), np.zeros(fit.cov.shape), np.zeros((count, *fit.cov[0].shape)))
    block, mean = (slice(None), free[:, None], free), beta.mean(axis=0)
    found.corrected[:, free] -= (count - 1) * (mean - estimate[0])
    found.cov[block] = (count - 1) / count * (beta - mean).T @ (beta - mean)
    found.blind[block] = blind.sum(axis=0)
    found.by_cluster[block] = along(directions, np.maximum(own_shares, 0.0))
    return found


def _derivatives_by_cluster(likelihood: Likelihood, clusters: Array, beta: Array) -> Derivatives:
    """Return the derivatives of each cluster's share of the log-likelihood, at its row of `beta`."""
    shares = Derivatives.zeros(*beta.shape)
    members = np.split(np.argsort(clusters, kind="stable"), np.cumsum(np.bincount(clusters))[:-1])
    for cluster, rows in enumerate(members):
        own = likelihood.with_counts(likelihood.counts[:, rows], rows).derivatives(beta[[cluster]])
        shares.value[[cluster]], shares.score[[cluster]], shares.hessian[[cluster]] = own
    return shares
