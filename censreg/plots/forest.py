"""The forest plot of empirical Bayes estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from censreg.model.bayesian.pooled import EmpiricalBayesResults, default_which
from censreg.model.report import supplement_of
from censreg.numerics import Seed
from censreg.plots.style import GREY, axes, colour, draw_intervals, plain, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40
_MOST_FLAGS_NAMED = 5
#: An unusual group's own interval lies this far below its pooled one.
_BESIDE = 0.25
_PLOTTED = ["own", "median", "lower", "upper"]


def forest(
    results: EmpiricalBayesResults,
    alpha: float = 0.05,
    method: str | None = None,
    *,
    ax: Axes | None = None,
    which: str | None = None,
    at: float | None = None,
    side: str = "two-sided",
    reps: int = 1000,
    rng: Seed = None,
) -> Axes:
    """See `EmpiricalBayesResults.plot`.

    Groups run down in the order of their labels or, if they are too many to name, of their medians.
    """
    which = default_which(results) if which is None else which
    summary = results.summary(alpha, method, reps, rng, which=which, at=at, side=side)
    unusual = supplement_of(summary)
    flagged = summary.table.iloc[:0] if unusual is None else unusual.table
    # An interval that holds for every group needs no second one beside it.
    own_intervals = flagged if "lower" in flagged else summary.table.iloc[:0]
    table = summary.table
    named = len(table) <= _MOST_LABELS
    if not named:
        table = table.sort_values("median")

    ax = axes(ax)
    if which not in ("survival", "failure"):
        _use_log_scale_if_wide(ax, table, own_intervals)
    rows = np.arange(len(table))
    size = 6 if named else 2
    own, median = (table[column].where(np.isfinite(table[column])) for column in ("own", "median"))
    # A group without failures has no estimate of its own, only a limit that would mislead.
    own = np.where(table["failures"] > 0, own, np.nan)
    level = f"{100 * (1 - alpha):g}% " + ("interval" if side == "two-sided" else f"{side} bound")
    intervals = [(rows, table, {"color": colour(0), "linewidth": size / 4, "label": level})]
    if len(own_intervals):
        places = table.index.get_indexer(flagged.index) + (_BESIDE if named else 0.0)
        intervals.append((places, flagged, {"color": colour(1), "linewidth": 1.5, "label": "unusual: own interval"}))
    ax.plot(median, rows, "o", color=colour(0), markersize=size, label="pooled median")
    ax.plot(own, rows, "x", color=GREY, markersize=size, label="own estimate")
    if len(flagged) and not len(own_intervals):
        places = table.index.get_indexer(flagged.index)
        ax.plot(median.iloc[places], places, "o", color=colour(1), markersize=6, label="unusual")
    draw_intervals(ax, intervals)

    group = plain("group" if table.index.name is None else table.index.name)
    if named:
        ax.set_yticks(rows, [plain(label) for label in table.index])
        for place in table.index.get_indexer(flagged.index):
            ax.get_yticklabels()[place].set(color=colour(1), fontweight="bold")
        ax.set_ylabel(group)
    else:
        ax.set_ylabel(f"{group}, in order of pooled median")
        for label, own_estimate in flagged["own"].iloc[:_MOST_FLAGS_NAMED].items():
            place = own_estimate, table.index.get_loc(label)
            ax.annotate(plain(label), place, (0, -12), textcoords="offset points", color=colour(1), ha="center")
    margin = 0.6 if named else 0.04 * len(table)
    ax.set_ylim(len(table) - 1 + margin, -margin)
    ax.set_xlabel(plain(which if at is None else f"{which}({float(at):g})"))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2 if len(flagged) else 3, frameon=False)
    return ax


def _use_log_scale_if_wide(ax: Axes, table: pd.DataFrame, own_intervals: pd.DataFrame) -> None:
    """Put positive values that span more than a factor of ten on a log scale."""
    values = table[_PLOTTED].to_numpy()
    shown = np.append(values, own_intervals[["lower", "upper"]])
    shown = shown[np.isfinite(shown) & (shown != 0)]
    if not len(shown) or shown.min() < 0 or shown.max() <= 10 * shown.min():
        return
    ax.set_xscale("log")
    # The interval of a group without failures can be so long that it would flatten the rest.
    firm = np.append(values[table["failures"] > 0], table["median"])
    firm = firm[np.isfinite(firm) & (firm > 0)]
    left = max(shown.min(), firm.min() / 10)
    right = min(shown.max(), firm.max() * 10)
    ax.set_xlim(left / 1.3, right * 1.3)
    plain_log_ticks(ax)
