"""The sums over the data through which a sample enters the posterior, at every node of a grid.

Where S = exp(-H/theta), the log-likelihood of D exact failures is `log_rates - D log(theta) - exposure / theta`, so
two sums serve for every value of theta.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from censreg.bayes.engines.axes import LOG_ROUNDING, Axis
from censreg.bayes.priors.laws import per_sample
from censreg.counts import Counts
from censreg.families.base import Family
from censreg.families.proportional import sufficient_statistics
from censreg.likelihood.terms import RowTerms
from censreg.numerics import Array, chunks, row_sums
from censreg.numerics.log_scale import weigh

#: The most terms, nodes times rows of data, that are evaluated at once.
_MOST_TERMS = 100_000


class Statistics(NamedTuple):
    """The sum of log H' over the failures, and the log of the sum of H over all units."""

    log_rates: Array
    log_exposure: Array


def _pieces(counts: Counts, nodes: int) -> list[Counts]:
    """Cut the data into pieces shaped (batch, 1, 1, rows of data), to broadcast against the nodes."""
    return [counts[:, None, None, rows] for rows in chunks(counts.time.shape[-1], _MOST_TERMS // nodes)]


def log_likelihood_at_nodes(
    family: Family, blocks: Sequence[Counts], eta: Sequence[Array], shape: tuple[int, ...]
) -> Array:
    """Add up the terms of the data in `blocks`, at (batch, rows, nodes) links, a few samples at a time."""
    total = np.zeros(shape)
    for counts in blocks:
        for samples in chunks(len(total), _MOST_TERMS // max(total[0].size * counts.time.shape[-1], 1)):
            columns = [(link[samples] if np.shape(link)[:1] == shape[:1] else link)[..., None] for link in eta]
            for piece in _pieces(counts[samples], total[samples].size):
                total[samples] += row_sums(np.asarray(RowTerms(family, piece, columns).total()))
    return total


def regular_statistics(family: Family, counts: Counts, eta: Sequence[Array], nodes: int) -> Statistics:
    """Return the statistics from the family's own formulas."""
    params = [np.asarray(value)[..., None] for value in family.natural(eta)]
    parts = [sufficient_statistics(family, piece, params) for piece in _pieces(counts, nodes)]
    log_rates, log_exposures = zip(*parts, strict=True)
    return Statistics(np.sum(log_rates, axis=0), np.logaddexp.reduce(log_exposures))


def threshold_statistics(family: Family, counts: Counts, axis: Axis, x: Array) -> Statistics:
    """Return the statistics at nodes x of a threshold after which H = link(time) - link(threshold).

    They are written in the threshold's gap below its bound, since the threshold itself would round onto the bound.
    """
    gap = np.exp(axis.log_gap_below_high(x))[..., None]
    bound = per_sample(axis.high, gap)

    def hazard(time: Array) -> Array:
        return np.maximum((_on_edge_scale(family, time) - bound) + gap, 0.0)

    # H' does not depend on the threshold.
    return Statistics(np.zeros(x.shape), _log_exposure(hazard, counts, x.shape))


def endpoint_statistics(family: Family, counts: Counts, axis: Axis, x: Array) -> Statistics:
    """Return the statistics at nodes x of the endpoint of a generalized Pareto, where H = -log(1 - time / endpoint).

    They are written in the log of the endpoint's gap above its bound, since even the gap can underflow.
    """
    log_gap = axis.log_gap(x)[..., None]
    beyond_bound = np.expm1(np.exp(log_gap))  # endpoint / bound - 1
    is_tiny = log_gap < LOG_ROUNDING
    bound = per_sample(axis.low, log_gap)

    def hazard(time: Array) -> Array:
        below_bound = bound - _on_edge_scale(family, time)
        # H = log(1 + time / (endpoint - time)), with both in units of the bound.
        value = np.log1p(np.exp(-below_bound) / (beyond_bound - np.expm1(-below_bound)))
        return np.where((below_bound <= 0) & is_tiny, -log_gap, value) if is_tiny.any() else value

    over_failures, exposure = np.zeros(x.shape), np.zeros(x.shape)
    for rows in _pieces(counts, x.size):
        at_time = hazard(rows.time)
        over_failures += row_sums(weigh(rows.failed, at_time))
        exposure += row_sums(weigh(rows.units, at_time if rows.entry is None else at_time - hazard(rows.entry)))
    # log H' = H - log(endpoint)
    return Statistics(over_failures - per_sample(counts.failures, x) * axis.link(x), np.log(exposure))


def _on_edge_scale(family: Family, time: Array) -> Array:
    """Apply the link of the parameter that bounds the support."""
    assert family.support.edge is not None
    return np.where(time > family.origin, family.link(family.support.edge, time), -np.inf)


def _log_exposure(hazard: Callable[[Array], Array], counts: Counts, shape: tuple[int, ...]) -> Array:
    exposure = np.zeros(shape)
    for rows in _pieces(counts, exposure.size):
        before_entry = 0.0 if rows.entry is None else hazard(rows.entry)
        exposure += row_sums(weigh(rows.units, hazard(rows.time) - before_entry))
    return np.log(exposure)
