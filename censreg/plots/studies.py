"""Plots of a Monte Carlo study, and of the verdicts on the papers' tables."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censreg.plots.style import GREY, axes, colour, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERDICT_COLOURS = {
    "agrees": colour(0),
    "within noise": colour(5),
    "misprint": colour(4),
    "does not follow": colour(1),
    "not printed": GREY,
}


def measure(rows: pd.DataFrame, value: str, x: str, ax: Axes | None) -> Axes:
    """See `censreg.studies.plot`; `rows` are those of one parameter."""
    ax, (places, ticks) = axes(ax), pd.factorize(rows[x])
    keys = [name for name in ("estimator", "truth", "scheme") if name != x]
    keys = [name for name in keys if rows[name].nunique() > 1] or keys[:1]
    series, names = pd.factorize(rows[keys].astype(str).agg(", ".join, axis=1))
    for number, name in enumerate(names):
        part, shift = rows[series == number], 0.3 * ((number + 0.5) / len(names) - 0.5)
        bars = 2 * part[f"{value}_se"] if f"{value}_se" in part else None
        label = plain(textwrap.shorten(name, 60)) + " (some samples left out)" * bool((part["causes"] != "").any())
        ax.errorbar(
            places[series == number] + shift, part[value], bars, fmt="o-", ms=4, lw=1, color=colour(number), label=label
        )
    if value == "bias":
        ax.axhline(0.0, color=GREY, lw=0.8)
    ax.set_xticks(np.arange(len(ticks)), [plain(textwrap.fill(str(tick), max(70 // len(ticks), 8))) for tick in ticks])
    ax.set(xlabel=x, ylabel=plain(f"{value} of {rows['parameter'].iloc[0]}"), xlim=(-0.5, len(ticks) - 0.5))
    ax.legend(frameon=False, fontsize="small")
    return ax


def verdicts(entries: pd.DataFrame, ax: Any = None) -> Axes:
    """Draw the share of each verdict in each table of `censreg.reproduce`."""
    ax = axes(ax)
    tables, names = pd.factorize(entries["paper"] + " " + entries["table"].astype(str))
    left = np.zeros(len(names))
    for verdict, shade in _VERDICT_COLOURS.items():
        share = np.bincount(tables, entries["verdict"] == verdict) / np.bincount(tables)
        if share.any():
            ax.barh(list(names), share, left=left, color=shade, label=verdict)
        left += share
    ax.set(xlabel="share of the table's entries", xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    ax.tick_params(axis="y", labelsize="small")
    ax.legend(frameon=False, fontsize="small", ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1.0), columnspacing=1)
    return ax
