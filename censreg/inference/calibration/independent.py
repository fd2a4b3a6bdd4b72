"""The outcomes of units that are censored independently of each other, with their covariances by quadrature.

Nothing is simulated, so a billion survivors cost no more than ten, and weights need not be whole.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from censreg.counts import Counts
from censreg.data.censoring import censoring_times
from censreg.families.composite.competing import Competing
from censreg.families.composite.incidence import chances_of_causes
from censreg.inference.calibration.outcomes import Outcomes, row_hazards
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array, row_codes

# The tanh-sinh rule on (0, 1) (Takahasi and Mori, 1974), which is not troubled by the logarithms at both ends.
_STEPS = np.linspace(-2.75, 2.75, 23)
_NODES = special.expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.cosh(_STEPS) * _NODES * (1 - _NODES)
_WEIGHTS /= _WEIGHTS.sum()

#: A unit that failed might have been censored at any later time. These quantiles of that time stand for its law.
_CENSORING_LEVELS = (np.arange(4) + 0.5) / 4
#: Beyond this many kinds of unit, and this many more for each coefficient, a sample of the kinds stands for them.
_MOST_KINDS, _KINDS_PER_COEFFICIENT = 200, 30


class _Kinds(NamedTuple):
    """So many `units` have the covariates and the entry of `row`, and are watched until `end`, which may be inf."""

    row: Array
    end: Array
    units: Array


def independent_outcomes(likelihood: Likelihood, beta: Array, cov: Array) -> Outcomes:
    """Work out the outcomes of one sample of exact or right-censored times, at the (1, size) coefficients `beta`."""
    kinds = _sampled(likelihood, beta, cov, _merged(likelihood, _kinds_of_unit(likelihood)))
    start, chance = _chance_of_failing(likelihood, beta, kinds)

    # Each kind has a column for every node, at which it fails, and a last one in which it survives.
    of_kinds = likelihood.with_counts(likelihood.counts[:, kinds.row], kinds.row)
    params = [values.T for values in likelihood.family.natural(of_kinds.eta(beta))]
    hazards = start[:, None] - np.log1p(-chance[:, None] * _NODES)
    fails_at = likelihood.family.time_at(hazards, *params)
    # Any time will do for what cannot happen, and the last node for a unit that never fails.
    survives_to = np.where((chance < 1) & (kinds.end < np.inf), kinds.end, fails_at[:, -1])
    time = np.column_stack([fails_at, survives_to])
    rows = of_kinds.counts[0]
    if rows.cutoff is not None:
        chance = np.where(rows.cutoff < np.inf, 1.0, chance)
    probability = np.column_stack([chance[:, None] * _WEIGHTS, 1 - chance])
    failed = np.broadcast_to(np.append(np.ones(len(_NODES)), 0.0), time.shape)

    causes = None
    if isinstance(likelihood.family, Competing):  # then each column becomes one for every cause
        masked_share = float(likelihood.counts.masked_share[0])
        shares, causes = chances_of_causes(likelihood.family, Counts(time, failed, 1 - failed), params, masked_share)
        probability = (probability[..., None] * shares).reshape(len(time), -1)
        time, failed = (np.repeat(array, len(causes), axis=1) for array in (time, failed))

    row = np.repeat(kinds.row, time.shape[1])
    one_each = replace(
        likelihood.counts[0, row],
        time=time.ravel(),
        failed=failed.ravel(),
        removed=1 - failed.ravel(),
        mode=None if causes is None else np.resize(causes, time.size),
    )
    outcomes = likelihood.with_counts(one_each[None], row)
    _, scores = outcomes.row_derivatives(beta)
    scores = scores.reshape(-1, *time.shape)
    scores -= (scores * probability).sum(axis=-1, keepdims=True)
    covariances = kinds.units[:, None] * probability * scores
    return Outcomes(outcomes, covariances.reshape(1, likelihood.size, -1))


def empirical_outcomes(likelihood: Likelihood, beta: Array) -> Outcomes:
    """Let the observed units stand for all that could happen (Severini, 1999), as when no inspections are known."""
    counts = likelihood.counts[0]
    by_fate = np.stack([counts.removed, counts.failed])
    fails, row = np.nonzero(by_fate)
    units = by_fate[fails, row]
    outcomes = likelihood.with_counts(replace(counts[row], failed=fails * 1.0, removed=1.0 - fails)[None], row)
    _, scores = outcomes.row_derivatives(beta)
    mean = np.average(scores, axis=-1, weights=units)[..., None]
    return Outcomes(outcomes, units * (scores - mean))


def _kinds_of_unit(likelihood: Likelihood) -> _Kinds:
    """A survivor shows how long it was to be watched; for a failure the Kaplan-Meier law of the censoring says."""
    counts = likelihood.counts[0]
    surviving, failing = np.flatnonzero(counts.removed), np.flatnonzero(counts.failed)
    further_hazard = -np.log1p(-_CENSORING_LEVELS)[:, None]
    ends = censoring_times(counts, counts.time[failing], further_hazard)
    if likelihood.designs:
        # Each condition of an accelerated test may have had a limit of its own.
        condition = np.unique(_covariates(likelihood), axis=1, return_inverse=True)[1].reshape(-1)
        for shared in np.intersect1d(condition[surviving], condition[failing]):
            own = condition[failing] == shared
            ends[:, own] = censoring_times(counts[condition == shared], counts.time[failing[own]], further_hazard)
    if counts.cutoff is not None:  # such a unit was watched until it failed, which it had to by then
        ends = np.where(counts.cutoff[failing] < np.inf, counts.cutoff[failing], ends)
    levels = len(_CENSORING_LEVELS)
    return _Kinds(
        row=np.concatenate([surviving, np.tile(failing, levels)]),
        end=np.concatenate([counts.time[surviving], ends.ravel()]),
        units=np.concatenate([counts.removed[surviving], np.tile(counts.failed[failing] / levels, levels)]),
    )


def _chance_of_failing(likelihood: Likelihood, beta: Array, kinds: _Kinds) -> tuple[Array, Array]:
    """Return each kind's cumulative hazard at entry, and its chance of failing while it is watched."""
    of_kinds = likelihood.with_counts(likelihood.counts[:, kinds.row], kinds.row)
    entry = of_kinds.counts.entry
    start = np.zeros(len(kinds.row)) if entry is None else row_hazards(of_kinds, beta, entry)[0]
    return start, -np.expm1(start - row_hazards(of_kinds, beta, kinds.end[None])[0])


def _sampled(likelihood: Likelihood, beta: Array, cov: Array, kinds: _Kinds) -> _Kinds:
    """Drop the kinds that cannot fail. Of very many, take a systematic sample in proportion to their influence."""
    _, chance = _chance_of_failing(likelihood, beta, kinds)
    influence = kinds.units * chance
    most = _MOST_KINDS + _KINDS_PER_COEFFICIENT * likelihood.size
    if len(influence) <= most:
        return _Kinds(*(column[influence > 0] for column in kinds))
    if likelihood.designs:
        # Without this a level with few of the failures could be missed.
        influence = influence * likelihood.leverages(beta, cov)[0, kinds.row]
    order = np.lexsort((influence, chance))
    cumulative = np.cumsum(influence[order])
    spacing = cumulative[-1] / most
    picked = order[np.searchsorted(cumulative, spacing * (np.arange(most) + 0.5))]
    return _Kinds(kinds.row[picked], kinds.end[picked], kinds.units[picked] * spacing / influence[picked])


def _merged(likelihood: Likelihood, kinds: _Kinds) -> _Kinds:
    """Add up the kinds that have the same covariates, truncation and end."""
    counts = likelihood.counts[0, kinds.row]
    truncations = [times for times in (counts.entry, counts.cutoff) if times is not None]
    features = [kinds.end, *_covariates(likelihood)[:, kinds.row], *truncations]
    order = np.lexsort(features)  # so that the order in which the rows were typed changes nothing
    kind = row_codes(feature[order] for feature in features)
    example = order[np.unique(kind, return_index=True)[1]]
    return _Kinds(kinds.row[example], kinds.end[example], np.bincount(kind, kinds.units[order]))


def _covariates(likelihood: Likelihood) -> Array:
    """Return the (columns, rows) covariates of all parameters in a single sample."""
    nothing = np.empty((0, likelihood.counts.time.shape[1]))
    return np.vstack([nothing, *(design[0] for design in likelihood.designs.values())])
