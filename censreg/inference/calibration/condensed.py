"""Let a few thousand weighted rows stand for a long sample, so that tracing its profile costs little more than a fit.

Rows are picked in proportion to their influence, so a few failures among a million survivors are all kept. The weights
are then calibrated (Deville and Sarndal, 1992), so that the maximum stays where it was.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censreg.inference.fit import Fit
from censreg.inference.keeping import kept
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.threshold import climb
from censreg.numerics import Array, row_codes

#: A sample of more rows is condensed to about this many.
MOST_ROWS = 4000


def condensed(fit: Fit) -> Fit:
    """Return a fit of nearly the same likelihood on few rows. A fit that has many must be a single one."""
    if fit.likelihood.counts.time.shape[1] <= MOST_ROWS:
        return fit

    def on_few_rows() -> Likelihood:
        merged = _merged(fit.likelihood)
        return merged if merged.counts.time.size <= MOST_ROWS else _sampled(merged, fit.beta, fit.cov)

    likelihood = kept(fit, "condensed", on_few_rows)
    return replace(fit, objective=replace(fit.objective, likelihood=likelihood), beta=climb(likelihood, fit.beta).beta)


def _merged(likelihood: Likelihood) -> Likelihood:
    """Add up the rows that differ in their counts alone, which is exact; unless a glance shows few such rows."""
    counts = likelihood.counts[0]
    columns = [x for x in (counts.time, counts.lower, counts.entry, counts.cutoff, counts.mode) if x is not None]
    columns += [column for design in likelihood.designs.values() for column in design[0]]
    glance = slice(None, None, len(counts.time) // MOST_ROWS)
    glanced = row_codes(column[glance] for column in columns)
    if glanced.max() > 0.9 * len(glanced):
        return likelihood
    kind = row_codes(columns)
    example = np.empty(kind.max() + 1, int)
    example[kind] = np.arange(len(kind))
    totals = replace(
        counts[example], failed=np.bincount(kind, counts.failed), removed=np.bincount(kind, counts.removed)
    )
    return likelihood.with_counts(totals[None], example)


def _sampled(likelihood: Likelihood, beta: Array, cov: Array) -> Likelihood:
    """Take a systematic sample along the time axis, in which each row's chance is in proportion to its influence."""
    counts = likelihood.counts[0]
    variances, directions = np.linalg.eigh(cov[0])
    scores = likelihood.row_scores(beta[0]) @ (directions * np.sqrt(np.abs(variances)))  # in standard errors
    influence = _influence(likelihood, beta, cov, scores)
    chance = np.minimum(MOST_ROWS * influence / influence.sum(), 1.0)
    # These two bound the support.
    chance[np.where(counts.failed > 0, counts.time, np.inf).argmin()] = chance[counts.time.argmax()] = 1.0

    order = np.argsort(counts.time)
    uncertain = order[chance[order] < 1]
    cumulative = np.cumsum(chance[uncertain])
    drawn = uncertain[np.searchsorted(cumulative, np.arange(0.5, cumulative[-1] if len(uncertain) else 0.0))]
    certain = np.flatnonzero(chance == 1)

    # The least change in the weights with which the drawn rows have the total score of those that they stand for.
    weighted = scores[drawn] / chance[drawn, None]
    shortfall = scores.sum(axis=0) - scores[certain].sum(axis=0) - weighted.sum(axis=0)
    change = np.linalg.lstsq(weighted.T, shortfall, rcond=None)[0]
    weights = np.append(np.ones(len(certain)), np.maximum(1 + change, 0.0) / chance[drawn])

    rows = np.append(certain, drawn)
    chosen = replace(counts[rows], failed=counts.failed[rows] * weights, removed=counts.removed[rows] * weights)
    return likelihood.with_counts(chosen[None], rows)


def _influence(likelihood: Likelihood, beta: Array, cov: Array, scores: Array) -> Array:
    """Return about each row's share of the information. A failure has its squared score; a survivor its hazard."""
    counts = likelihood.counts[0]
    squared = np.einsum("ij,ij->i", scores, scores)
    leverage = likelihood.leverages(beta, cov)[0] + 1 / counts.failed.sum()
    return squared / counts.units + np.sqrt(squared * leverage) + counts.failed * leverage
