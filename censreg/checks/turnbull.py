"""Turnbull's nonparametric estimate for interval-censored data, with Frydman's correction for late entry.

Failures can be placed only in the *cells*, Turnbull's innermost intervals. The likelihood is maximised over each
cell's jump in the cumulative hazard, in which it is concave, with late entry too. A failure known to lie in cells
whose jumps add up to h contributes log(1 - exp(-h)), and a unit known to have outlived a cell contributes minus
its jump.
"""

from __future__ import annotations

import numpy as np

from censreg.checks.turnbull_search import Ranges, likeliest_jumps
from censreg.counts import Counts
from censreg.numerics import Array, quiet
from censreg.progress import progress_bar


@quiet
@progress_bar("Turnbull's estimate")
def turnbull_jumps(counts: Counts) -> tuple[Array, Array, Array]:
    """Return the starts and ends of the cells in which the cumulative hazard of one sample jumps, and the jumps."""
    assert counts.lower is not None
    entry = np.full(len(counts.time), -np.inf) if counts.entry is None else counts.entry
    times, ranks = np.unique([entry, np.maximum(counts.lower, entry), counts.time], return_inverse=True)
    # Times become even numbers, so that an exact failure is the interval from the odd number below it.
    entered, lower, upper = 2 * ranks.reshape(3, -1)
    lower = np.where(lower == upper, upper - 1, lower)

    # List the failures, and then the survivors.
    failing = counts.failed > 0
    leaving = counts.removed > 0
    units = np.concatenate([counts.failed[failing], counts.removed[leaving]])
    entered = np.concatenate([entered[failing], entered[leaving]])
    last_alive = np.concatenate([lower[failing], upper[leaving]])

    # A cell runs from a time at which a unit was last seen alive to the next mark, if that is a failure or an entry.
    closers = np.concatenate([upper[failing], entered])
    marks = np.unique(np.concatenate([last_alive, closers]))
    innermost = np.isin(marks[:-1], last_alive) & np.isin(marks[1:], closers)
    starts = marks[:-1][innermost]
    ends = marks[1:][innermost]

    def cells_between(begin: Array, end: Array, units: Array) -> Ranges:
        first, stop = np.searchsorted(ends, [begin, end], side="right")
        return Ranges(first, stop, units, len(ends))

    failures = cells_between(lower[failing], upper[failing], counts.failed[failing]).merged()
    outlived = cells_between(entered, last_alive, units)
    survivors = np.where(outlived.covered(), outlived.sum_by_cell(units), 0.0)

    jumps = likeliest_jumps(failures, survivors)
    used = jumps > 0
    return times[(starts[used] + 1) // 2], times[ends[used] // 2], jumps[used]
