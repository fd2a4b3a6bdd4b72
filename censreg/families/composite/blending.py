"""The terms of a population of two kinds, which limited failure and mixtures share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from censreg.numerics import Jet, Operand, Values
from censreg.numerics.jets import compose, value_of
from censreg.numerics.log_scale import weigh


def blend(log_odds: Operand, first: Operand, second: Operand) -> Operand:
    """Return log(w exp(first) + (1 - w) exp(second)), where w has the `log_odds`."""
    a, u, v = value_of(log_odds), value_of(first), value_of(second)
    weight, other_weight = special.expit(a), special.expit(-a)
    of_first, of_second = special.log_expit(a) + u, special.log_expit(-a) + v
    # A survival close to 1 keeps its digits only as its distance from 1.
    excess = weight * np.expm1(u) + other_weight * np.expm1(v)
    value = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.logaddexp(of_first, of_second))
    if not any(isinstance(x, Jet) for x in (log_odds, first, second)):
        return value

    # The posterior probability of each kind, and that of the first less its weight.
    share, other_share = np.exp(of_first - value), np.exp(of_second - value)
    gain = np.where(u > v, -share * other_weight, other_share * weight) * np.expm1(-np.abs(u - v))
    variance = share * other_share
    slopes = {0: gain, 1: share, 2: other_share}
    curvatures = {(0, 0): gain * (other_share - weight), (0, 1): variance, (0, 2): -variance}
    curvatures |= {(1, 1): variance, (1, 2): -variance, (2, 2): variance}
    inputs = [log_odds, _unless_impossible(first, share), _unless_impossible(second, other_share)]
    return compose(Jet(value, slopes, curvatures), inputs)


def _unless_impossible(term: Operand, share: Values) -> Operand:
    """Drop the derivatives of a kind that has no share, since they may be infinite."""
    return term if np.all(share > 0) else np.where(share > 0, term, 0.0)


def weigh_outcomes(of_one_unit: Callable[[Values, Values], Operand], failed: Values, removed: Values) -> Operand:
    """Add up the terms of a row's units, given a function of (failed, removed) that is right for a single unit."""
    fails = np.greater(failed, 0) * 1.0
    total = weigh(np.where(fails, failed, removed), of_one_unit(fails, 1 - fails))
    beside_failures = removed * fails
    if np.any(beside_failures):
        total = total + weigh(beside_failures, of_one_unit(0.0, 1.0))
    return total
