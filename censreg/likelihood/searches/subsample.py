"""Make a costly search on a few hundred rows that stand for a large sample, and only the last climb on them all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from censreg.counts import Counts
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.searches.base import Maximise, Search
from censreg.likelihood.status import Maximum, Status
from censreg.numerics import Array
from censreg.numerics.newton import MAX_ITERATIONS, newton

#: The failures are put into this many bins, and so are the survivors.
_BINS = 500
_MANY_ROWS = 4 * _BINS
#: Where the subsample has no maximum the whole can have one nearby, if at all.
_ITERATIONS_WITHOUT_A_PEAK = 15


def search_subsample_first(search: Search, likelihood: Likelihood, start: Array | None, maximise: Maximise) -> Maximum:
    """Apply `search`: to the samples themselves if they are short."""
    if likelihood.counts.time.shape[1] <= _MANY_ROWS:
        return search(likelihood, start, maximise)

    rough = search(_subsample(likelihood), start, maximise)
    peak = newton(likelihood, rough.last, MAX_ITERATIONS if rough.ok.any() else _ITERATIONS_WITHOUT_A_PEAK)
    peak.converged &= rough.status != Status.COLLAPSED.value
    return Maximum.at(peak, np.where(rough.ok, Status.NO_PEAK, rough.status))


def _subsample(likelihood: Likelihood) -> Likelihood:
    counts = likelihood.counts
    failure_rows, failed = _binned(counts.time, counts.failed)
    survivor_rows, removed = _binned(counts.time, counts.removed)
    rows = np.hstack([failure_rows, survivor_rows])
    nothing = np.zeros(failed.shape)
    chosen: Counts = counts.map(lambda array: np.take_along_axis(array, rows, axis=1))
    chosen = replace(chosen, failed=np.hstack([failed, nothing]), removed=np.hstack([nothing, removed]))
    designs = {i: np.take_along_axis(design, rows[:, None], axis=2) for i, design in likelihood.designs.items()}
    return Likelihood(likelihood.family, chosen, designs, likelihood.fixed, likelihood.offsets)


def _binned(time: Array, units: Array) -> tuple[Array, Array]:
    """Return, as (samples, bins), a row that stands for each bin of neighbouring times, and the units in the bin.

    The bins are even in the log odds of the rank, so the earliest and the latest rows stand for themselves.
    """
    rows, totals = np.zeros((len(time), _BINS), int), np.zeros((len(time), _BINS))
    for sample in range(len(time)):
        used = np.flatnonzero(units[sample])
        if not len(used):
            continue
        order = used[np.argsort(time[sample, used])]
        if len(used) <= _BINS:
            edges = np.minimum(np.arange(_BINS + 1), len(used))
        else:
            reach = np.log(4 * len(used))
            edges = np.round(len(used) * special.expit(np.linspace(-reach, reach, _BINS + 1))).astype(int)
        before = np.append(0.0, np.cumsum(units[sample, order]))
        totals[sample] = np.diff(before[edges])
        middle = before[edges[:-1]] + totals[sample] / 2
        rows[sample] = order[np.clip(np.searchsorted(before, middle) - 1, 0, len(used) - 1)]
    return rows, totals
