"""The trade between the duration of a test and its precision."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.errors import DataError
from censreg.plots.style import axes, colour, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_frontier(plans: pd.DataFrame, y: str | None, ax: Axes | None) -> Axes:
    """See `censreg.planning.plot_frontier`."""
    if not isinstance(plans, pd.DataFrame) or not {"duration", "type_ii", "efficient", "method"} <= set(plans.columns):
        raise DataError("plans must be the frame that planning.frontier(dist, n, failures) returns.")
    quantity, criterion = plans.attrs.get("quantity", "the quantity"), plans.attrs.get("criterion", "variance")
    labels = {
        "relative_se": f"Relative standard error of {quantity}",
        "variance": f"Variance of {quantity}",
        "D": "Determinant of the covariance (D)",
        "A": "Trace of the covariance (A)",
    }
    y = one_of("y", y or ("relative_se" if criterion == "variance" else criterion), labels)
    shown = plans[np.isfinite(plans[["duration", y]]).all(axis=1)].sort_values("duration")
    if shown.empty:
        raise DataError(f"No plan has a finite expected duration and {y}, so there is nothing to draw.")
    ax, front, type_ii = axes(ax), shown[shown["efficient"]], shown[shown["type_ii"]]
    name = "Best plans found by search" if (plans["method"] == "search").any() else "Best plans"
    ax.plot(front["duration"], front[y], ".-", color=colour(0), drawstyle="steps-post", lw=1, ms=4, label=name)
    ax.plot(type_ii["duration"], type_ii[y], "D", color=colour(1), label="Plain Type-II")
    ax.set(xlabel="Expected duration", ylabel=plain(labels[y]))
    ax.legend(loc="upper right")
    return ax
