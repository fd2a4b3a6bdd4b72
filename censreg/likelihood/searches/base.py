"""What the searches share: climbs from several starts at once, and the comparison of a peak with the edges."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from censreg.families.base import Family
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.status import Maximum
from censreg.numerics import Array
from censreg.numerics.newton import Peak

#: Finds the maxima of another model, by whichever search suits it.
Maximise: TypeAlias = Callable[[Likelihood], Maximum]
#: Takes the likelihood, a start that was given, and a `Maximise`.
Search: TypeAlias = Callable[[Likelihood, Array | None, Maximise], Maximum]

#: A climb that found no peak must end higher than one that did by this much, to count against it.
_ROUNDING = 1e-7


def highest_of_each(climbs: Peak, samples: Array, size: int, *, peaks_only: bool = False) -> Peak:
    """Keep the highest climb of each of `size` samples, given the sample to which each climb belongs.

    With `peaks_only`, a climb that found no peak is kept only if none of its sample's did.
    """
    height = np.nan_to_num(climbs.value, nan=-np.inf) + _ROUNDING * climbs.converged
    order = np.lexsort((height, climbs.converged & peaks_only, samples))
    best = order[np.diff(samples[order], append=size) != 0]
    peak = Peak.unclimbed(np.zeros((size, climbs.beta.shape[1])))
    peak.put(samples[best], climbs.take(best))
    return peak


def reject_if_lower_than_limits(likelihood: Likelihood, peak: Peak, maximise: Maximise) -> None:
    """A peak that is lower than the edge of the parameter space is not the maximum."""
    for limit in likelihood.family.limits:
        found = np.flatnonzero(peak.converged)
        at_limit = _at_limit(likelihood.take(found), limit) if len(found) else None
        if at_limit is not None:
            peak.converged[found] = ~(maximise(at_limit).value > peak.value[found] + 1e-9)


def _at_limit(likelihood: Likelihood, limit: Family) -> Likelihood | None:
    """Return the model that `likelihood` tends to at an edge, or None if its settings do not carry over."""
    if likelihood.fixed or (likelihood.counts.cutoff is not None and limit.support.edge is not None):
        return None
    if not likelihood.designs:
        return Likelihood(limit, likelihood.counts)
    regressed = likelihood.estimated(limit.regressed)
    if regressed is None or regressed.name != likelihood.family.regressed:
        return None
    # The regressed parameter must be free to run off on every row at once.
    if set(likelihood.designs) != {regressed.position} or not regressed.has_intercept:
        return None
    position = limit.parameters.index(limit.regressed)
    designs = {position: likelihood.designs[regressed.position]}
    return Likelihood(limit, likelihood.counts, designs, offsets=[position] if regressed.has_offset else [])
