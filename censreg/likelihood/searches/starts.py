"""The search that serves most families: Newton's method from their own starting values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from censreg.counts import Counts
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.searches.base import Maximise, reject_if_lower_than_limits
from censreg.likelihood.status import Maximum
from censreg.likelihood.threshold import climb
from censreg.numerics import Array, Values
from censreg.numerics.newton import Peak

#: With this many failures the peak that was found is taken to be the highest, and rival starts are not tried.
_MANY_FAILURES = 500
#: Beyond this many rows, a fit to every 37th gives the start.
_MANY_ROWS, _SPARSE_STRIDE = 100_000, 37


def search_from_starts(likelihood: Likelihood, start: Array | None, maximise: Maximise) -> Maximum:
    """Climb from the first start that leads to a peak, and then from the family's rivals."""
    family = likelihood.family
    rough = likelihood.counts.without_intervals(family.origin)
    searched = family.search(rough, likelihood.fixed) if rough.cutoff is None else None
    if searched is not None and not likelihood.designs and likelihood.counts.lower is None:
        peak = climb(likelihood, likelihood.coefficients(searched))  # the search saw the whole profile
    else:
        peak = _first_that_converges(likelihood, _starts(likelihood, start, searched, maximise))

    for links in family.rival_starts(rough, likelihood.fixed):
        _try_rival(likelihood, peak, links, rough)
    reject_if_lower_than_limits(likelihood, peak, maximise)
    return Maximum.at(peak)


def _starts(
    likelihood: Likelihood, given: Array | None, searched: Sequence[Values] | None, maximise: Maximise
) -> list[Array]:
    """Return starting coefficients that are better than the family's rough ones, best first."""
    starts = []
    rows = likelihood.counts.time.shape[-1]
    if given is not None:
        starts.append(given)
    elif likelihood.designs and rows > _MANY_ROWS:
        chosen = np.arange(0, rows, _SPARSE_STRIDE)
        starts.append(maximise(likelihood.with_counts(likelihood.counts[:, chosen], chosen)).beta)
    if searched is not None:
        starts.append(likelihood.coefficients(searched))
    return starts


def _first_that_converges(likelihood: Likelihood, starts: Sequence[Array]) -> Peak:
    """Climb from each start in turn, and last from the family's rough one, while a sample has found no peak."""
    if not starts:
        rough = likelihood.counts.without_intervals(likelihood.family.origin)
        return climb(likelihood, likelihood.coefficients(likelihood.family.start(rough, likelihood.fixed)))
    peak = climb(likelihood, starts[0])
    failed = np.flatnonzero(~peak.converged)
    if len(failed):
        peak.put(failed, _first_that_converges(likelihood.take(failed), [start[failed] for start in starts[1:]]))
    return peak


def _try_rival(likelihood: Likelihood, peak: Peak, links: Sequence[Values], rough: Counts) -> None:
    """Climb from another start, and keep whichever peak is higher."""
    doubtful = np.flatnonzero(~peak.converged | (rough.failures < _MANY_FAILURES))
    if len(doubtful):
        rival = climb(likelihood.take(doubtful), likelihood.coefficients(links)[doubtful], iterations=60)
        higher = rival.value > peak.value[doubtful] + 1e-7
        peak.put(doubtful[higher], rival.take(higher))
