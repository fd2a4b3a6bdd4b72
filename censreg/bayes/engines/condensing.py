"""Rearrange samples so that a likelihood, which a grid evaluates thousands of times, costs less."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censreg.counts import Counts
from censreg.numerics import Array

#: Bins of equal count, which are cut further by as many of equal width.
_BINS = 600
#: A sample with fewer rows gains too little from binning.
_LEAST_ROWS = 20 * _BINS


def condensed(counts: Counts, origin: float) -> Counts:
    """Replace the times in each narrow bin by the two-point Gauss rule that has their first three moments.

    A smooth function then has the same sum, up to the fourth power of the bin's width. Small samples, batches, and
    samples with intervals or late entry come back as they are.
    """
    plain = counts.are_exact and counts.entry is None and counts.mode is None
    if len(counts) > 1 or counts.time.shape[1] < _LEAST_ROWS or not plain:
        return counts
    y = np.log(counts.time[0]) if origin == 0 else counts.time[0]
    edges = np.union1d(np.quantile(y, np.linspace(0, 1, _BINS)), np.linspace(y.min(), y.max(), _BINS))
    failed_at, failed = _gauss_rule(y, counts.failed[0], edges)
    removed_at, removed = _gauss_rule(y, counts.removed[0], edges)
    nodes = np.concatenate([failed_at, removed_at])
    return Counts(
        time=(np.exp(nodes) if origin == 0 else nodes)[None],
        failed=np.append(failed, np.zeros_like(removed))[None],
        removed=np.append(np.zeros_like(failed), removed)[None],
    )


def split_by_outcome(counts: Counts) -> list[Counts]:
    """Separate failures from withdrawals, so that neither formula is evaluated on rows that do not need it."""
    nothing = np.zeros_like(counts.failed)
    failures = replace(counts, removed=nothing)
    withdrawals = replace(counts, failed=nothing, lower=None)
    return [_without_empty_rows(failures), _without_empty_rows(withdrawals)]


def _without_empty_rows(counts: Counts) -> Counts:
    used = counts.units > 0
    used_first = np.argsort(~used, axis=1, kind="stable")
    longest = used.sum(axis=1).max()
    return counts[np.arange(len(counts))[:, None], used_first[:, :longest]]


def _gauss_rule(y: Array, weights: Array, edges: Array) -> tuple[Array, Array]:
    """Return two nodes for each bin that has weight, and their weights."""
    y, weights = y[weights > 0], weights[weights > 0]
    _, bins = np.unique(np.searchsorted(edges, y), return_inverse=True)
    total = np.bincount(bins, weights)
    mean = np.bincount(bins, weights * y) / total
    deviation = y - mean[bins]
    second = np.bincount(bins, weights * deviation**2) / total
    third = np.bincount(bins, weights * deviation**3) / total
    # About the mean, the nodes are the roots of the orthogonal polynomial x^2 - (third / second) x - second.
    midpoint = np.where(second > 0, third / second, 0.0) / 2
    half_distance = np.sqrt(second + midpoint**2)
    upper_share = np.where(half_distance > 0, (1 - midpoint / half_distance) / 2, 0.5)
    nodes = np.append(mean + midpoint - half_distance, mean + midpoint + half_distance)
    return nodes, np.append(total * (1 - upper_share), total * upper_share)
