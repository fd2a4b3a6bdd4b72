"""Plots of a Monte Carlo study, and of the verdicts on the papers' tables."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from censreg.plots.style import GREY, axes, colour, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPREAD_OF_SERIES = 0.3  # as a share of the gap between ticks, so that error bars do not hide each other
_CHARACTERS_ALONG_THE_AXIS = 70
_LONGEST_LABEL = 60
_VERDICT_COLOURS = {
    "agrees": colour(0),
    "within noise": colour(5),
    "misprint": colour(4),
    "does not follow": colour(1),
    "cannot be checked": "#CCCCCC",
    "not printed": GREY,
    "too few estimates": colour(6),
    "holds": colour(2),
    "holds in part": colour(3),
    "does not hold": colour(7),
}


def measure(rows: pd.DataFrame, value: str, x: str, ax: Axes | None) -> Axes:
    """See `censreg.studies.plot`; `rows` are those of one parameter."""
    ax = axes(ax)
    places, ticks = pd.factorize(rows[x])
    series, names = pd.factorize(_series_labels(rows, x))
    for number, name in enumerate(names):
        part = rows[series == number]
        label = plain(textwrap.shorten(name, _LONGEST_LABEL))
        if (part["causes"] != "").any():
            label += " (some samples left out)"
        shift = _SPREAD_OF_SERIES * ((number + 0.5) / len(names) - 0.5)
        positions = places[series == number] + shift
        bars = 2 * part[f"{value}_se"] if f"{value}_se" in part else None
        ax.errorbar(positions, part[value], bars, fmt="o-", ms=4, lw=1, color=colour(number), label=label)
    if value == "bias":
        ax.axhline(0.0, color=GREY, lw=0.8)

    width = max(_CHARACTERS_ALONG_THE_AXIS // len(ticks), 8)
    ax.set_xticks(np.arange(len(ticks)), [plain(textwrap.fill(str(tick), width)) for tick in ticks])
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    ax.set(xlabel=x, ylabel=plain(f"{value} of {rows['parameter'].iloc[0]}"))
    ax.legend(frameon=False, fontsize="small")
    return ax


def _series_labels(rows: pd.DataFrame, x: str) -> pd.Series:
    """Name each row's series by the labels that vary, other than the one along the axis."""
    others = [name for name in ("estimator", "truth", "scheme") if name != x]
    varying = [name for name in others if rows[name].nunique() > 1]
    return rows[varying or others[:1]].astype(str).agg(", ".join, axis=1)


def verdicts(entries: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the share of each verdict in each table of `censreg.reproduce`."""
    ax = axes(ax)
    tables, names = pd.factorize(entries["paper"] + " " + entries["table"].astype(str).replace("0", "conclusions"))
    left = np.zeros(len(names))
    for verdict, shade in _VERDICT_COLOURS.items():
        share = np.bincount(tables, entries["verdict"] == verdict) / np.bincount(tables)
        if share.any():
            ax.barh(list(names), share, left=left, color=shade, label=verdict)
        left += share
    ax.set(xlabel="share of the table's entries", xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    ax.tick_params(axis="y", labelsize="small")
    ax.legend(frameon=False, fontsize="small", ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1.0), columnspacing=1)
    return ax
