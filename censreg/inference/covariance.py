"""Sandwich covariances (Huber, 1967; White, 1982), which count units rather than rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from censreg.arguments import one_of
from censreg.errors import DataError, EstimationError
from censreg.inference.fit import Fit
from censreg.inference.keeping import kept
from censreg.likelihood.threshold import climb
from censreg.numerics import Array, quiet, row_codes

COV_TYPES = ("nonrobust", "robust", "HC0", "HC1", "cluster")


@quiet
def with_covariance(fit: Fit, cov_type: str, options: Mapping[str, object]) -> Fit:
    """Give a single fit, which has the inverse information, a covariance of another type; see `LifetimeModel.fit`."""
    one_of("cov_type", cov_type, COV_TYPES)
    if options and cov_type != "cluster":
        raise DataError("cov_kwds goes with cov_type='cluster' alone.")
    for key in options:
        one_of("A key of cov_kwds", key, ("groups", "use_correction"))
    if cov_type == "nonrobust":
        return fit
    units, size = fit.objective.observed.units, fit.likelihood.size
    if units <= size:
        raise EstimationError("A robust covariance needs more units than parameters.")

    clusters = None
    if cov_type == "cluster":
        clusters = clusters_of(fit, cast("str | ArrayLike | None", options.get("groups")))
        meat = _over_clusters(fit, clusters, bool(options.get("use_correction")))
    else:
        meat = _over_units(fit)
    if cov_type == "HC1":
        meat *= units / (units - size)
    bread = fit.cov[0]
    cov = bread @ meat @ bread
    if (place := fit.boundary_place) is not None:
        cov[place, :] = cov[:, place] = bread[place]  # a threshold on the first failure has no score to sandwich
    return replace(fit, cov=cov[None], cov_type=cov_type, clusters=clusters)


def unit_sandwich(fit: Fit) -> Array:
    """Return the sandwich covariance of a single fit's `params`, whatever covariance the fit has."""
    return with_covariance(with_inverse_information(fit), "robust", {}).params_cov[0]


def inverse_outer_product(fit: Fit) -> Array:
    """Return the inverse of the summed outer products of the units' scores, for a single fit's `params`."""
    bread = with_inverse_information(fit).params_cov[0]
    return bread @ np.linalg.solve(unit_sandwich(fit), bread)


def with_inverse_information(fit: Fit) -> Fit:
    """Return a single fit with the covariance that trusts the model."""
    if fit.cov_type == "nonrobust":
        return fit
    return kept(fit, "trusting", quiet(lambda: _trusting(fit)))


def _trusting(fit: Fit) -> Fit:
    return replace(fit, cov=climb(fit.likelihood, fit.beta).cov, cov_type="nonrobust", clusters=None)


def clusters_of(fit: Fit, groups: str | ArrayLike | None) -> Array:
    """Number the cluster of each row of a single fit's counts; `groups` is the entry of ``cov_kwds``."""
    experiment = fit.objective.observed
    clusters = row_codes([experiment.inputs.cluster_codes(groups)[experiment.rows.source]])
    if not clusters.any():
        raise DataError("A cluster covariance needs at least two clusters.")
    return clusters


def _over_units(fit: Fit) -> Array:
    """Sum the outer products of the units' scores. A row's failures share one score, and its survivors another."""
    likelihood, counts = fit.likelihood, fit.likelihood.counts
    none = np.zeros(counts.time.shape)
    one_failure = replace(counts, failed=(counts.failed > 0).astype(float), removed=none)
    one_survivor = replace(counts, failed=none, removed=(counts.removed > 0).astype(float))
    meat = np.zeros((likelihood.size, likelihood.size))
    for one_unit, units in ((one_failure, counts.failed), (one_survivor, counts.removed)):
        scores = likelihood.with_counts(one_unit).row_scores(fit.beta[0])
        meat += scores.T @ (scores * units.T)
    return meat


def _over_clusters(fit: Fit, clusters: Array, use_correction: bool) -> Array:
    """Sum the outer products of the clusters' total scores."""
    scores = np.array([np.bincount(clusters, row_scores) for row_scores in fit.likelihood.row_scores(fit.beta[0]).T])
    meat = scores @ scores.T
    if use_correction:
        count, units = clusters.max() + 1, fit.objective.observed.units
        meat *= count / (count - 1) * (units - 1) / (units - fit.likelihood.size)
    return meat
