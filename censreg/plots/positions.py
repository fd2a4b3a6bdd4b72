"""Where the failures stand on probability paper."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from censreg.checks.nonparametric import Steps, plotting_hazards
from censreg.counts import Counts
from censreg.families.distribution import Distribution
from censreg.numerics import Array
from censreg.plots.conditions import Condition
from censreg.plots.overlay import hazard_while_unobserved, steps_over

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000


class Points(NamedTuple):
    """The plotting positions of the failures. `step` numbers the step of the estimate that each comes from."""

    time: Array
    fraction: Array
    step: Array


def points_at(condition: Condition) -> Points:
    """Return the positions of a condition's failures; none if it has no data."""
    data = condition.data
    if data is None or not data.failed.any():
        return Points(np.empty(0), np.empty(0), np.empty(0, int))
    return plotting_positions(data, steps_over(data, condition.distribution), condition.distribution)


def plotting_positions(counts: Counts, steps: Steps, dist: Distribution) -> Points:
    """Place each step of an estimate."""
    hazards = plotting_hazards(steps) + hazard_while_unobserved(counts, dist, steps.end)
    fraction = -np.expm1(-hazards)
    kept = np.flatnonzero((fraction > 0) & (fraction < 1))
    if len(kept) > _MOST_POINTS:  # thin the crowded middle, and keep both tails whole
        shares = special.expit(np.linspace(-14, 14, _MOST_POINTS))
        kept = kept[np.unique((shares * len(kept)).astype(int))]
    return Points(steps.end[kept], fraction[kept], kept)


def draw_points(ax: Axes, x: Array, fraction: Array, shade: str, labelled: bool, marker: str = "o") -> None:
    """Draw the failures, smaller if they are many. Any marker but the dot is hollow."""
    size = 4.5 if len(x) < 100 else 2.0
    face = shade if marker == "o" else "none"
    label = "failures" if labelled else None
    ax.plot(x, fraction, marker, color=shade, markerfacecolor=face, markersize=size, label=label)
