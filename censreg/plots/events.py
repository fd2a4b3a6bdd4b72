"""A timeline of the failures and withdrawals in a test."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from censreg.checks.nonparametric import at_risk
from censreg.counts import Counts
from censreg.errors import DataError
from censreg.model.model import LifetimeModel
from censreg.numerics import Array, quiet
from censreg.plots import conditions
from censreg.plots.style import GREY, axes, colour, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censreg.model.results import LifetimeResults

_MOST_LANES = 30
_MOST_NUMBERS = 40
_MOST_MARKS = 2000


@quiet
def timeline(results: LifetimeResults | LifetimeModel, *, ax: Axes | None = None) -> Axes:
    """Draw when units failed and were withdrawn: on the count of units on test or, with groups, a line for each.

    Numbers give the units withdrawn, and tied failures. More than 30 groups are added up.

    Parameters
    ----------
    results : LifetimeResults or LifetimeModel
        A model will do, since nothing here is estimated.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    model = getattr(results, "model", results)
    if not isinstance(model, LifetimeModel):
        raise DataError(f"timeline needs a model or a fit; got {type(results).__name__}.")
    ax, record = axes(ax), model._sample.record
    counts = Counts(record.time, record.failed, model._sample.withdrawn, record.lower, record.entry)
    margin = 0.05 * np.ptp(counts.time[np.isfinite(counts.time)]) or 1.0
    bounds = np.concatenate([x for x in (counts.time, counts.lower, counts.entry) if x is not None])
    start = 0.0 if model.family.origin == 0 else bounds[np.isfinite(bounds)].min() - margin
    counts = counts.map(lambda x: np.where(x == -np.inf, start, x))
    in_lanes = record.group_labels is not None and 1 < record.tests <= _MOST_LANES
    if in_lanes:
        assert record.group_labels is not None
        failing = leaving = record.group.astype(float)
        for lane in np.unique(record.group):
            test = counts[record.group == lane]
            first = start if test.entry is None else test.entry.min()
            ax.plot([first, test.time.max()], [lane, lane], color=GREY, linewidth=0.8)
        ax.set_yticks(range(record.tests), [plain(label) for label in record.group_labels])
        ax.set_ylim(record.tests - 0.3, -0.7 - 0.18 * record.tests)
    else:
        failing, leaving = _draw_units_on_test(ax, counts, start, record.entry)
    if counts.lower is not None:
        spans = (counts.failed > 0) & (counts.lower < counts.time)
        height, lower, upper = _thinned(
            np.unique(np.column_stack([failing, counts.lower, counts.time])[spans], axis=0)
        ).T
        ax.hlines(height, lower, upper, color=colour(1), linewidth=4, alpha=0.35, label="interval of failure")
    _draw_marks(ax, counts.time, leaving, counts.removed, "withdrawn", 0)
    _draw_marks(ax, counts.time, failing, counts.failed, "failed", 1)
    ylabel = plain(getattr(record.group_labels, "name", "group")) if in_lanes else "units on test"
    return conditions.finish(ax, conditions.time_label(model), ylabel, "upper right" if in_lanes else "best")


def _draw_units_on_test(ax: Axes, counts: Counts, start: float, entry: Array | None) -> tuple[Array, Array]:
    """Draw the staircase; return each row's place on it before, and after, the units of its time leave."""
    from matplotlib import ticker

    watched = Counts(counts.time, counts.failed, counts.removed, entry=entry)
    changes = np.unique(np.concatenate([[start], counts.time, [] if counts.entry is None else counts.entry]))
    after = at_risk(watched, np.nextafter(changes, np.inf))
    ax.step(changes, after, where="post", color=GREY, linewidth=1)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_ymargin(0.1)
    return at_risk(watched, counts.time), after[np.searchsorted(changes, counts.time)]


def _thinned(rows: Array) -> Array:
    return rows[:: len(rows) // _MOST_MARKS + 1]


def _draw_marks(ax: Axes, time: Array, height: Array, units: Array, label: str, number: int) -> None:
    if not units.any():
        return
    marks, place = np.unique((time + 1j * height)[units > 0], return_inverse=True)
    totals, shown, fails = np.bincount(place, units[units > 0]), _thinned(marks), label == "failed"
    style = {"color": colour(number), "markersize": (6 if fails else 8) if len(marks) < 100 else 3}
    ax.plot(shown.real, shown.imag, "x" if fails else "o", markerfacecolor="none", label=label, **style)  # type: ignore[arg-type]
    numbered = totals != 1
    if numbered.sum() <= _MOST_NUMBERS:
        for mark, total in zip(marks[numbered], totals[numbered], strict=True):
            offset = (5, 4) if fails else (-6, -10)
            text = {"textcoords": "offset points", "fontsize": "small", "color": colour(number)}
            text["ha"] = "left" if fails else "right"
            ax.annotate(f"{total:,.12g}", (mark.real, mark.imag), offset, **text)  # type: ignore[arg-type]
