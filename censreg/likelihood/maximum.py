"""Find each sample's maximum, or the reason why it has none."""

from __future__ import annotations

import numpy as np

from censreg.families.composite.competing import Competing
from censreg.families.composite.mixture import Mixture
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.searches.mixture import search_mixture
from censreg.likelihood.searches.modes import search_modes
from censreg.likelihood.searches.scan import scan_to_make, search_by_scan
from censreg.likelihood.searches.starts import search_from_starts
from censreg.likelihood.searches.subsample import search_subsample_first
from censreg.likelihood.status import Maximum, Status
from censreg.numerics import Array, chunks, quiet
from censreg.numerics.newton import Peak

_ROWS_AT_A_TIME = 32_768


@quiet
def maximise(likelihood: Likelihood, start: Array | None = None) -> Maximum:
    """Maximise every sample of a batch. `start`, one vector, is tried before the family's own starting values."""
    status = _screen(likelihood)
    candidates = np.flatnonzero(status == Status.OK.value)
    at_a_time = max(_ROWS_AT_A_TIME // max(likelihood.counts.time.shape[-1], 1), 1)
    if 0 < len(candidates) == len(likelihood) <= at_a_time:  # all fit in one batch, so nothing need be copied
        return _search(likelihood, start)

    maximum = Maximum.at(Peak.unclimbed(np.zeros((len(likelihood), likelihood.size))), status)
    for part in chunks(len(candidates), at_a_time):
        maximum.put(candidates[part], _search(likelihood.take(candidates[part]), start))
    return maximum


def _screen(likelihood: Likelihood) -> Array:
    """Recognise the samples in which the likelihood rises without end, whatever the family."""
    counts = likelihood.counts
    status = np.zeros(len(likelihood), dtype=int)
    if likelihood.size == 0:
        return status
    spread_is_free = len(likelihood.free) > 1 and not likelihood.fixed and not likelihood.family.modes
    if spread_is_free and not likelihood.designs and counts.lower is None:
        first = counts.first_failure
        degenerate = first >= counts.largest_time
        if degenerate.any():
            all_equal = np.where(counts.units > 0, counts.time, np.inf).min(axis=-1) >= first
            status[degenerate] = np.where(all_equal, Status.ALL_EQUAL, Status.ONLY_LAST_FAILS)[degenerate]
    status[counts.failures == 0] = Status.NO_FAILURES
    return status


def _search(likelihood: Likelihood, start: Array | None) -> Maximum:
    """Choose the search that suits the family. Those that fit simpler models on the way call `maximise` for them."""
    if likelihood.size and isinstance(likelihood.family, Competing):
        return search_modes(likelihood, start, maximise)
    if likelihood.size and isinstance(likelihood.family, Mixture):
        return search_subsample_first(search_mixture, likelihood, start, maximise)
    if scan_to_make(likelihood) is not None:
        return search_subsample_first(search_by_scan, likelihood, start, maximise)
    return search_from_starts(likelihood, start, maximise)
