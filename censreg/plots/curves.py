"""Survival and hazard against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from censreg.checks.nonparametric import estimate
from censreg.counts import Counts
from censreg.errors import DataError
from censreg.families.distribution import Distribution
from censreg.families.weibull import Exponential
from censreg.numerics import Array, Seed, quiet
from censreg.plots import conditions
from censreg.plots.conditions import Band, Condition
from censreg.plots.style import axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censreg.model.results import LifetimeResults

_POINTS = 101


@quiet
def survival(
    results: LifetimeResults,
    *,
    exog: Any = None,
    times: Any = None,
    alpha: float | None = 0.05,
    method: str = "log",
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted survival function over the Kaplan-Meier estimate, or Turnbull's for intervals.

    With more than 8 conditions, and no `exog`, the units are drawn as one sample of Cox-Snell residuals.

    Parameters
    ----------
    results : LifetimeResults
    exog : DataFrame or dict, optional
        Further conditions at which to draw the fitted curve.
    times : sequence of float, optional
        Where to evaluate the curves. The default covers the data.
    alpha : float or None
        The band is pointwise, and leaves out this probability. None draws no band.
    method, rng : optional
        As in `conf_int`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    band, model = Band(alpha, method, rng), conditions.require_fit(results)
    shown = conditions.observed_conditions(results) + conditions.asked_conditions(results, exog)
    if shown:
        ax, colours = _draw_curves(ax, shown, "survival", times, band)
        for condition, shade in zip(shown, colours, strict=True):
            if condition.counts is not None:
                _draw_estimate(ax, condition.counts, condition.distribution, shade, labelled=condition.label is None)
    elif times is not None:
        raise DataError("With so many conditions the plot is of residuals, not times. Choose conditions with exog=.")
    else:
        ax, counts = axes(ax), conditions.residual_counts(results)
        grid, (shade,) = np.linspace(0, counts.time[counts.time < np.inf].max(), _POINTS), conditions.shades(ax, 1)
        ax.plot(grid, np.exp(-grid), color=shade, label=f"{plain(model.family.name)} fit", gid="fit")
        _draw_estimate(ax, counts, Distribution(Exponential(), {"scale": 1.0}), shade, labelled=True)
    if ax.dataLim.y0 < 0.6:  # otherwise few have failed, and the whole range would hide them
        ax.set_ylim(0, 1.02)
    return conditions.finish(ax, conditions.time_label(model) if shown else "Cox-Snell residual", "survival")


@quiet
def hazard(
    results: LifetimeResults,
    *,
    exog: Any = None,
    times: Any = None,
    alpha: float | None = 0.05,
    method: str = "log",
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted failure rate at each condition or, if there are more than 8, at the mean covariates.

    The arguments are those of `survival`.

    Returns
    -------
    Axes
    """
    band, model = Band(alpha, method, rng), conditions.require_fit(results)
    shown = conditions.observed_conditions(results) + conditions.asked_conditions(results, exog)
    ax = _draw_curves(ax, shown or [conditions.mean_condition(results)], "hazard", times, band)[0]
    rates = [np.asarray(line.get_ydata()) for line in ax.lines if line.get_gid() == "fit"]
    rates = [rate[np.isfinite(rate)] for rate in rates if (np.isfinite(rate) & (rate > 0)).any()]
    if rates:
        # A hazard may be infinite at either end, so its bulk sets the scale.
        typical = np.array([np.quantile(rate[rate > 0], 0.9) for rate in rates])
        if typical.max() > 30 * typical.min() or ax.get_xscale() == "log":
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, min(1.05 * ax.dataLim.y1, 3 * typical.max()))
    return conditions.finish(ax, conditions.time_label(model), "hazard")


def _draw_curves(ax: Axes | None, shown: list[Condition], which: str, times: Any, band: Band) -> tuple[Axes, list[str]]:
    grid, logged = _default_times(shown) if times is None else (_read_times(times), False)
    if which == "hazard" and times is None:
        grid = grid[1:]
    dist = shown[0].distribution
    if times is None and dist.family.threshold is not None:  # the curve has a corner or a jump there
        edge = dist.params[dist.family.threshold]
        grid = np.union1d(grid, edge + np.array([-1e-6, 1e-6]) * np.ptp(grid))
        grid = grid[grid >= dist.family.origin]
    bands = [band if len(shown) <= 4 or x.counts is None else Band(None, band.method, None) for x in shown]
    curves = [x.predict(which, grid, its_band) for x, its_band in zip(shown, bands, strict=True)]
    ax = axes(ax)
    colours = conditions.shades(ax, len(shown))
    if logged:
        ax.set_xscale("log")
    for condition, (curve, limits), shade in zip(shown, curves, colours, strict=True):
        name = condition.label or f"{plain(condition.results.model.family.name)} fit"
        dashed = condition.counts is None and len(shown) > 1
        ax.plot(grid, curve, "--" if dashed else "-", color=shade, label=name, gid="fit")
        if limits is not None:
            ceiling = 1e3 * np.max(curve, where=np.isfinite(curve), initial=0.0)
            ax.fill_between(grid, *np.minimum(limits, ceiling), **band.style(shade, condition.label is None))
    ax.set_xmargin(0)
    return ax, colours


def _read_times(times: Any) -> Array:
    try:
        grid = np.sort(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or len(grid) < 2:
        raise DataError("times must be a sequence of at least two numbers, such as np.linspace(0, 1000, 101).")
    return grid


def _default_times(shown: list[Condition]) -> tuple[Array, bool]:
    """Cover the data and the conditions asked for; also say whether they are far enough apart for a log axis."""
    ranges = np.array(
        [
            x.distribution.ppf([0.02, 0.95]) if x.counts is None else (x.counts.time.min(), x.counts.time.max())
            for x in shown
        ]
    )
    first, last = ranges.min(), ranges.max()
    if shown[0].results.model.family.origin < 0:
        margin = 0.05 * (last - first or abs(last) or 1.0)
        return np.linspace(first - margin, last + margin, _POINTS), False
    if last > 30 * ranges[:, 1].min():
        return np.geomspace(first / 2, 1.5 * last, _POINTS), True
    return 1.05 * last * np.linspace(0, 1, _POINTS) ** 1.5, False


def _draw_estimate(ax: Axes, counts: Counts, dist: Distribution, shade: str, labelled: bool) -> None:
    """Draw the steps. Within one of Turnbull's intervals the data do not say where the fall is, so it slopes."""
    steps, origin = estimate(counts), dist.family.origin
    left = 0.0 if origin == 0 and ax.get_xscale() != "log" else min(ax.dataLim.x0, counts.time.min())
    left = left if counts.entry is None else max(left, counts.entry.min())
    unseen = conditions.unseen_hazard(counts, dist, steps.end)
    opening = conditions.unseen_hazard(counts, dist, np.nextafter([left], np.inf))
    times = np.concatenate([[left], np.column_stack([np.maximum(steps.start, left), steps.end]).ravel()])
    hazards = np.concatenate([opening, np.column_stack([steps.hazard_before + unseen, steps.hazard + unseen]).ravel()])
    times, levels = np.append(times, counts.time.max()), np.exp(-np.append(hazards, hazards[-1]))
    name, shade = "Turnbull" if steps.failed is None else "Kaplan-Meier", "black" if labelled else shade
    if len(steps.end) and steps.start[0] < left and left != origin:
        times, levels = times[2:], levels[2:]  # the first fall began somewhere off the plot
    ax.plot(times, levels, color=shade, linewidth=0.9, label=name if labelled else None, gid="estimate")
    withdrawn = np.unique(counts.time[counts.removed > 0])
    if 0 < len(withdrawn) <= 200:
        at = levels[np.maximum(np.searchsorted(times, withdrawn, side="right") - 1, 0)]
        ax.plot(withdrawn, at, "|", color=shade, markersize=7, label="withdrawals" if labelled else None)
