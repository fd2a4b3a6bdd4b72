"""Find each sample's maximum, or the reason why it has none."""

from __future__ import annotations

from collections.abc import Callable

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
from censreg.numerics.newton import Peak, newton
from censreg.progress import tracked

_ROWS_AT_A_TIME = 131_072
#: Every batch waits for its few longest climbs. One climb needs less memory than a search, so its batches are larger.
_ROWS_IN_ONE_CLIMB = 500_000


@quiet
def maximise(likelihood: Likelihood, start: Array | None = None) -> Maximum:
    """Maximise every sample of a batch. `start`, one vector or one for each, is tried before the family's own."""
    return _in_batches(_search, likelihood, start, _ROWS_AT_A_TIME)


@quiet
def maximise_replicates(likelihood: Likelihood, truth: Array) -> Maximum:
    """Maximise samples that were simulated at the (1 or samples, size) `truth`, from there if that is quicker."""
    if likelihood.family.start_is_costly:
        return _in_batches(_one_climb, likelihood, truth, _ROWS_IN_ONE_CLIMB)
    return maximise(likelihood, truth if likelihood.designs else None)


def _in_batches(
    search: Callable[[Likelihood, Array | None], Maximum], likelihood: Likelihood, start: Array | None, rows: int
) -> Maximum:
    if start is not None:
        start = np.broadcast_to(start, (len(likelihood), likelihood.size))
    status = _screen(likelihood)
    candidates = np.flatnonzero(status == Status.OK.value)
    at_a_time = max(rows // max(likelihood.counts.time.shape[-1], 1), 1)
    if 0 < len(candidates) == len(likelihood) <= at_a_time:  # all fit in one batch, so nothing need be copied
        return search(likelihood, start)

    maximum = Maximum.at(Peak.unclimbed(np.zeros((len(likelihood), likelihood.size))), status)
    for part in tracked(list(chunks(len(candidates), at_a_time)), "fitting", "batch"):
        samples = candidates[part]
        maximum.put(samples, search(likelihood.take(samples), None if start is None else start[samples]))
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


def _one_climb(likelihood: Likelihood, start: Array | None) -> Maximum:
    assert start is not None
    return Maximum.at(newton(likelihood, start))


def _search(likelihood: Likelihood, start: Array | None) -> Maximum:
    """Choose the search that suits the family. Those that fit simpler models on the way call `maximise` for them."""
    if likelihood.size and isinstance(likelihood.family, Competing):
        return search_modes(likelihood, start, maximise)
    if likelihood.size and isinstance(likelihood.family, Mixture):
        return search_subsample_first(search_mixture, likelihood, start, maximise)
    if scan_to_make(likelihood) is not None:
        return search_subsample_first(search_by_scan, likelihood, start, maximise)
    return search_from_starts(likelihood, start, maximise)
