"""Intervals that hold for every group, however unusual, and the check for groups that the others predict badly.

Both rest on the pivot G = exposure / theta, which is gamma with the group's failures as its shape. A test that the
clock ended is taken at its next failure for the lower limit of theta, which errs on the safe side.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from censreg.bayes.losses import Loss
from censreg.empirical.mixing import WeightedPriors
from censreg.empirical.pooling import Pooling
from censreg.empirical.posteriors import GroupPosteriors
from censreg.families.quantities import Quantity
from censreg.numerics import Array, find_root, quiet

#: Up to this many groups, each is left out by itself. More are left out in so many folds, which is quicker.
_MOST_LEFT_OUT_SINGLY, _FOLDS = 100, 10
#: Each tail keeps this share of alpha. With none, the interval of a bad lot would stretch to where the others lie.
_LEAST_SHARE = 0.1
#: A group is unusual if its p-value is below the first number, and below the second over the number of groups.
_LARGEST_P_VALUE, _FALSE_FLAGS = 0.05, 0.5
#: Pooling moves an estimate no further than the group's own limit with this tail. So the estimate lies inside every
#: "each-group" interval or bound of 80% or more.
_TAIL_OF_FURTHEST_MOVE = 0.2


class _FromTheOthers(NamedTuple):
    """What the other groups say about each one, as (samples, reported) arrays; NaN if none of them has a failure."""

    shape: Array
    log_scale: Array
    mean_failures: Array


def _from_the_others(pooling: Pooling) -> _FromTheOthers:
    """Estimate the prior, by its posterior mode, without each reported group."""
    groups = pooling.failures.shape[1]
    fold = np.arange(groups) % (groups if groups <= _MOST_LEFT_OUT_SINGLY else _FOLDS)
    wanted, fold_of_reported = np.unique(fold[pooling.reported], return_inverse=True)
    estimator = pooling.estimator.posterior_mode
    found = np.full((3, len(pooling.failures), len(wanted)), np.nan)
    for column, left_out in enumerate(wanted):
        failures = pooling.failures[:, fold != left_out]
        log_exposure = pooling.log_exposure[:, fold != left_out]
        usable = failures.any(axis=1)
        if usable.any():
            shape, log_scale = estimator(failures[usable], log_exposure[usable])
            found[:, usable, column] = shape, log_scale, failures[usable].mean(axis=1)
    return _FromTheOthers(*found[:, :, fold_of_reported])


@quiet
def predictive_p_values(pooling: Pooling) -> Array:
    """Return the two-sided chance, under the others' prior, of an exposure as extreme as each group's.

    With the prior's shape u and scale s, exposure / (exposure + s) is beta with the shapes r and u.
    """
    others = _from_the_others(pooling)
    fewer, more = _gamma_shapes(pooling)
    log_odds = pooling.log_exposure[:, pooling.reported] - others.log_scale
    shorter = np.where(fewer > 0, special.betainc(fewer, others.shape, special.expit(log_odds)), 1.0)
    longer = special.betainc(others.shape, more, special.expit(-log_odds))
    return np.minimum(2 * np.minimum(shorter, longer), 1.0).ravel()


def are_unusual(p_values: Array) -> Array:
    """Mark the groups of one sample that the others predict badly, allowing for how many there are."""
    return p_values < min(_LARGEST_P_VALUE, _FALSE_FLAGS / len(p_values))


@quiet
def own_limits(pooling: Pooling, quantity: Quantity | None, tail: float, groups: Array | None = None) -> Array:
    """Return (cases, 2) limits with `tail` beyond each, from the data of each of `groups` (default: those reported).

    The other groups lend nothing but a parameter that all share, over whose posterior the pivot's law is mixed.
    """
    groups = pooling.reported if groups is None else groups
    mixing = pooling.mixing_for_quantiles(quantity, integrated=True, new=False) if pooling.shared else pooling.central
    mixing = replace(mixing, log_exposure=mixing.log_exposure[:, groups])
    if pooling.shared is None:
        log_weight = np.zeros((len(pooling.failures), 1))
    else:
        point_weight = np.bincount(mixing.point, np.exp(mixing.priors.log_weight[0]))
        mixing = replace(mixing, point=np.flatnonzero(point_weight))
        log_weight = np.log(point_weight[mixing.point])[None]
    # Under the prior 1 / theta, of shape 0 and scale 0, the posterior is the pivot's law.
    no_prior = WeightedPriors(np.zeros(log_weight.shape), np.full(log_weight.shape, -np.inf), log_weight)
    mixing = replace(mixing, priors=no_prior)
    function = pooling.function_of_theta(mixing, quantity)

    fewer, more = _gamma_shapes(pooling, groups)
    levels = (tail, 1 - tail) if function.increasing else (1 - tail, tail)
    at_low_theta = GroupPosteriors(more, mixing, function).quantile(levels[0])
    at_high_theta = GroupPosteriors(np.where(fewer > 0, fewer, 1.0), mixing, function).quantile(levels[1])
    without_end = function.link.high if function.increasing else function.link.low
    at_high_theta = np.where(fewer.ravel() > 0, at_high_theta, without_end)
    limits = np.column_stack([at_low_theta, at_high_theta])
    return limits if function.increasing else limits[:, ::-1]


def limited_estimates(pooling: Pooling, loss: Loss, quantity: Quantity | None) -> Array:
    """Return the Bayes estimates, each kept within reach of the group's own data.

    This is a limited translation rule, after Efron and Morris. Alike groups keep most of the gain from pooling, and
    a bad lot is not pulled up among the good ones.
    """
    lowest, highest = own_limits(pooling, quantity, _TAIL_OF_FURTHEST_MOVE).T
    return np.clip(pooling.estimates(loss, quantity), lowest, highest)


@quiet
def split_log_limits(pooling: Pooling, alpha: float) -> Array:
    """Return (cases, 2) limits of log theta, from tests whose tails the other groups split (Yu and Hoff, 2018).

    The test of a theta puts the share w of alpha in the lower tail of G. Since w depends on theta and on the other
    groups alone, the level is exact. Pratt's (1963) choice makes the interval shortest on average over the prior: at
    both ends of the accepted range of G, -G + (r + u) log(s / theta + G) is the same.
    """
    others = _from_the_others(pooling)
    failures = np.maximum(others.mean_failures, 1.0)
    log_exposure = pooling.log_exposure[:, pooling.reported]

    def lowest_accepted(shape: Array, share: Array) -> Array:
        return np.where(shape > 0, special.gammaincinv(shape, alpha * share), 0.0)

    def highest_accepted(shape: Array, share: Array) -> Array:
        return special.gammainccinv(shape, alpha * (1 - share))

    def scale_over_theta(share: Array) -> Array:
        """Solve Pratt's condition for s / theta, which falls as the share rises."""
        low = lowest_accepted(failures, share)
        width = highest_accepted(failures, share) - low
        return width / np.expm1(width / (failures + others.shape)) - low

    def log_limit(accepted: Callable[[Array, Array], Array], shape: Array) -> Array:
        """Find the theta at which the observed G is at that end of the accepted range."""

        def excess(share: Array) -> Array:
            return accepted(shape, share) - np.exp(log_exposure - others.log_scale) * scale_over_theta(share)

        reach = 0.5 - _LEAST_SHARE
        share = find_root(excess, np.full(shape.shape, 0.5), reach, reach=reach)
        share = np.where(np.isnan(share), 0.5, np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
        return (log_exposure - np.log(accepted(shape, share))).ravel()

    fewer, more = _gamma_shapes(pooling)
    upper = np.where(fewer.ravel() > 0, log_limit(lowest_accepted, fewer), np.inf)
    return np.column_stack([log_limit(highest_accepted, more), upper])


def _gamma_shapes(pooling: Pooling, groups: Array | None = None) -> tuple[Array, Array]:
    """Return the (samples, groups) shapes of G for the upper limit of theta, and for its lower limit."""
    groups = pooling.reported if groups is None else groups
    failures = pooling.failures[:, groups]
    return failures, failures + pooling.ended_by_clock[:, groups]
