"""What lets a plot stand by itself on a slide: a title, the estimates and the counts, and a mark at the B10 life."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from censreg.inference.intervals.robust import too_few_clusters
from censreg.model.access import fit_of, objective_of
from censreg.model.model import LifetimeModel
from censreg.model.modes import ModeResults, choice_of
from censreg.model.report import format_roughly
from censreg.plots.conditions import Condition, Plotted
from censreg.plots.style import GREY, plain, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The ids by which a later plot on the same axes finds these texts.
_CAPTION, _B10 = "caption", "B10"
_MOST_ESTIMATES, _LONGEST_NAME = 6, 32
#: Characters that fit into an inch: of a caption, and of a title.
_CAPTION_DENSITY, _TITLE_DENSITY = 15, 10
_POINTS_FOR_A_LINE = 11


def counts_text(model: LifetimeModel) -> str:
    """Count the failures and the survivors."""
    experiment = objective_of(model).observed
    counts = {"failure": experiment.record.failed.sum(), "survivor": experiment.withdrawn.sum()}
    return ", ".join(f"{number:,.12g} {noun}{'' if number == 1 else 's'}" for noun, number in counts.items())


def head(ax: Axes, title: str, results: Plotted) -> None:
    """Write the title and, below it, the estimates and the counts. Those of an earlier fit on the axes go."""
    estimates = [f"{shortened(name, _LONGEST_NAME)} {format_roughly(x)}" for name, x in results.params.items()]
    if len(estimates) > _MOST_ESTIMATES:
        estimates[_MOST_ESTIMATES - 1 :] = [f"and {len(estimates) - _MOST_ESTIMATES + 1} more"]
    estimates += [f"{name} {value:g} (held)" for name, value in results.model.fixed.items()]
    inches = ax.bbox.width / ax.figure.dpi
    earlier = [text for text in ax.texts if text.get_gid() == _CAPTION]
    counts = counts_text(results.model)
    if isinstance(results, ModeResults):
        counts = f"{_failures_by(results):,.12g} of {counts}"
    if too_few_clusters(fit_of(results)):
        counts += "; too few clusters for a band"
    lines = _filled([*(f"{text}," for text in estimates), counts], int(_CAPTION_DENSITY * inches))
    for text in earlier:
        text.set_text("")
    if not earlier:
        ax.annotate(
            plain("\n".join(lines)),
            (0.5, 1.0),
            (0, 4),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize="small",
            color="0.3",
            gid=_CAPTION,
        )
    pad = 6 if earlier else 8 + _POINTS_FOR_A_LINE * len(lines)
    ax.set_title(plain(textwrap.fill(title, max(int(_TITLE_DENSITY * inches), 48))), pad=pad)


def _failures_by(results: ModeResults) -> float:
    """Count the failures that are known to be by these modes."""
    record = objective_of(results.model).observed.record
    numbers = [results.model.family.modes.index(label) for label in choice_of(results).labels]
    return float(record.failed[np.isin(np.asarray(record.mode), numbers)].sum())


def _filled(phrases: Sequence[str], width: int) -> list[str]:
    """Put phrases on lines, without breaking any. The last, the counts, is set off by a semicolon."""
    *estimates, counts = phrases
    if estimates:
        estimates[-1] = estimates[-1].removesuffix(",") + ";"
    lines = [""]
    for phrase in (*estimates, counts):
        if lines[-1] and len(lines[-1]) + len(phrase) >= width:
            lines.append("")
        lines[-1] = f"{lines[-1]} {phrase}".lstrip()
    return lines


def mark_b10(ax: Axes, shown: Sequence[Condition], height: float) -> None:
    """Rule the level at which 10% have failed, and name the B10 life of a single curve, or of the one asked for."""
    bottom, top = ax.get_ylim()
    if not bottom < height < top or any(text.get_gid() == _B10 for text in ax.texts):
        return
    across = ax.get_yaxis_transform()
    rule = {"arrowstyle": "-", "linestyle": ":", "color": GREY, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (1, height), (0, height), xycoords=across, arrowprops=rule, gid=_B10)
    asked = [condition for condition in shown if condition.counts is None] or shown
    life = float(asked[0].distribution.ppf(0.1)) if len(asked) == 1 else np.nan
    left, right = ax.get_xlim()
    if not left < life < right:
        ax.annotate("B10", (1, height), (-3, 2), xycoords=across, textcoords="offset points", ha="right", color="0.3")
        return
    # A falling curve leaves room above and to the right, and a rising one below and to the right.
    falls = height > 0.5
    along = ax.transLimits.transform(ax.transScale.transform((life, height)))[0]
    side = 1 if along < 0.72 else -1
    ax.annotate(
        f"B10 = {format_roughly(life)}",
        (life, height),
        (22 * side, 14 if falls == (side > 0) else -14),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        va="center",
        fontsize="small",
        bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "0.8", "alpha": 0.9},
        arrowprops={"arrowstyle": "->", "color": "0.2", "shrinkB": 0},
    )
