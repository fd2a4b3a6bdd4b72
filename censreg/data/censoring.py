"""The law of the censoring times in data that follow no plan, by Kaplan and Meier's estimate with the roles swapped."""

from __future__ import annotations

import numpy as np

from censreg.counts import Counts
from censreg.numerics import Array


def censoring_times(rows: Counts, failed_at: Array, further_hazard: Array) -> Array:
    """Return when units that failed would have been censored; inf if never. `rows` holds one sample, as flat arrays.

    That is when the cumulative hazard of censoring has risen by `further_hazard`, (..., failures), since the failure.
    A standard exponential there draws the time from its law.
    """
    times, place = np.unique(rows.time, return_inverse=True)
    censored = np.bincount(place, rows.removed)
    leaving = np.bincount(place, rows.units)
    # At a tie the failures come first, and so are not at risk of censoring.
    at_risk = _sums_from_the_end(leaving) - (leaving - censored)
    if rows.entry is not None:
        by_entry = np.argsort(rows.entry)
        not_yet_entered = np.append(_sums_from_the_end(rows.units[by_entry]), 0.0)
        at_risk = at_risk - not_yet_entered[np.searchsorted(rows.entry[by_entry], times)]
    # A step that empties the risk set is capped, so that later times keep their order.
    share = np.minimum(censored / at_risk, 1.0)
    steps = np.where(censored > 0, np.minimum(-np.log1p(-share), 50.0), 0.0)
    hazard = np.cumsum(steps)
    hazard_at_failure = np.append(0.0, hazard)[np.searchsorted(times, failed_at)]
    return np.append(times, np.inf)[np.searchsorted(hazard, hazard_at_failure + further_hazard)]


def _sums_from_the_end(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]
