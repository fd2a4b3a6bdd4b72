"""The search that serves most families: Newton's method from their own starting values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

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
        peak = _first_that_converges(likelihood, _starts(likelihood, rough, start, searched, maximise))

    for links in family.rival_starts(rough, likelihood.fixed):
        _try_rival(likelihood, peak, links, rough)
    reject_if_lower_than_limits(likelihood, peak, maximise)
    return Maximum.at(peak)


def _starts(
    likelihood: Likelihood, rough: Counts, given: Array | None, searched: Sequence[Values] | None, maximise: Maximise
) -> Iterator[Array]:
    """Yield starting coefficients, best first. Each is worked out only if those before it have failed."""
    rows = likelihood.counts.time.shape[-1]
    if given is not None:
        yield np.tile(given, (len(likelihood), 1))
    elif likelihood.designs and rows > _MANY_ROWS:
        chosen = np.arange(0, rows, _SPARSE_STRIDE)
        yield maximise(likelihood.with_counts(likelihood.counts[:, chosen], chosen)).beta
    if searched is not None:
        yield likelihood.coefficients(searched)
    yield likelihood.coefficients(likelihood.family.start(rough, likelihood.fixed))


def _first_that_converges(likelihood: Likelihood, starts: Iterator[Array]) -> Peak:
    peak = climb(likelihood, next(starts))
    while not peak.converged.all() and (start := next(starts, None)) is not None:
        failed = np.flatnonzero(~peak.converged)
        peak.put(failed, climb(likelihood.take(failed), start[failed]))
    return peak


def _try_rival(likelihood: Likelihood, peak: Peak, links: Sequence[Values], rough: Counts) -> None:
    """Climb from another start, and keep whichever peak is higher."""
    doubtful = np.flatnonzero(~peak.converged | (rough.failures < _MANY_FAILURES))
    if len(doubtful):
        rival = climb(likelihood.take(doubtful), likelihood.coefficients(links)[doubtful], iterations=60)
        higher = rival.value > peak.value[doubtful] + 1e-7
        peak.put(doubtful[higher], rival.take(higher))
