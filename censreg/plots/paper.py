"""The probability plot, on paper that makes the fitted distribution a straight line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from censreg.arguments import tail_levels
from censreg.checks.nonparametric import Steps, estimate, plotting_hazards
from censreg.checks.residuals import error_law
from censreg.counts import Counts
from censreg.errors import DataError
from censreg.families.distribution import Distribution
from censreg.families.error_laws import ErrorLaw
from censreg.families.location_scale import LocationScale
from censreg.families.weibull import Exponential
from censreg.numerics import Array, Seed, quiet
from censreg.plots import conditions
from censreg.plots.conditions import Band, Condition
from censreg.plots.style import axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censreg.model.results import LifetimeResults

_MOST_POINTS = 2000
_LOWEST, _HIGHEST = 1e-18, 1 - 1e-15
# Fractions failed, the most wanted first.
_TICKS = np.array(
    [
        0.5,
        0.1,
        0.9,
        *10.0 ** -np.arange(2, 18),
        *(1 - 10.0 ** -np.arange(2, 8)),
        *(0.05, 0.2, 0.3, 0.7, 0.95, 0.8, 0.4, 0.6, 0.98),
        *np.outer([5, 2, 3], 10.0 ** -np.arange(2, 18)).ravel(),
    ]
)


@dataclass(frozen=True)
class _LawPaper:
    """Maps a fraction failed to the standard variable of an error law."""

    law: ErrorLaw

    @quiet
    def forward(self, fraction: Any) -> Array:
        return self.law.z_at(-np.log1p(-np.clip(fraction, _LOWEST, _HIGHEST)))

    @quiet
    def inverse(self, height: Any) -> Array:
        return -np.expm1(self.law.logsf(np.asarray(height, dtype=float)))


@dataclass(frozen=True)
class _FittedPaper:
    """Maps a fraction failed to a fitted quantile, on the scale of the time axis."""

    dist: Distribution

    @quiet
    def forward(self, fraction: Any) -> Array:
        time = self.dist.ppf(np.clip(fraction, _LOWEST, _HIGHEST))
        return np.log(np.clip(time, 1e-300, 1e300)) if self.dist.family.origin == 0 else time

    @quiet
    def inverse(self, height: Any) -> Array:
        return self.dist.cdf(np.exp(height) if self.dist.family.origin == 0 else height)


@quiet
def probability(
    results: LifetimeResults,
    *,
    exog: Any = None,
    residuals: bool | None = None,
    alpha: float | None = 0.05,
    method: str = "log",
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the failures on the family's probability paper, with the fitted line and a band.

    The positions allow for every withdrawal and late entry. The y axis holds fractions failed, shown as percentages.

    Parameters
    ----------
    results : LifetimeResults
    exog : DataFrame or dict, optional
        Further conditions, such as those of use, at which to draw the fitted line.
    residuals : bool, optional
        Draw all units as one sample of standardized residuals; the band then shows where each point should fall.
        The default does so if there are more than 8 conditions and no `exog`.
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
    observed, asked = conditions.observed_conditions(results), conditions.asked_conditions(results, exog)
    if residuals and asked:
        raise DataError("Residuals have no conditions; give exog or residuals=True, but not both.")
    if residuals or (residuals is None and not observed + asked):
        return _of_residuals(results, band, axes(ax))
    shown, family = observed + asked or [conditions.mean_condition(results)], model.family
    points = [_points(x.counts, x.distribution)[:2] if x.counts is not None else np.empty((2, 0)) for x in shown]
    paper = _LawPaper(family.law) if isinstance(family, LocationScale) else _FittedPaper(shown[0].distribution)
    fractions = _span(np.concatenate([fraction for _, fraction in points]))
    # Where many bands would hide each other, only the conditions asked for keep theirs.
    bands = [band if len(shown) <= 4 or x.counts is None else Band(None, method, rng) for x in shown]
    curves = [x.predict("quantile", fractions, its_band) for x, its_band in zip(shown, bands, strict=True)]

    ax = axes(ax)
    ax.set_xscale("log" if family.origin == 0 else "linear")
    _rule(ax, paper, fractions)
    times = np.concatenate([time for time, _ in (*points, *curves)])
    left, right = _time_limits(ax, times, logged=family.origin == 0)
    for condition, (time, fraction), (line, limits), shade in zip(
        shown, points, curves, conditions.shades(ax, len(shown)), strict=True
    ):
        _draw(ax, condition, time, fraction, line, fractions, shade)
        if limits is not None:
            ax.fill_betweenx(fractions, *np.clip(limits, left, right), **band.style(shade, condition.label is None))
    ax.set_xlim(left, right)
    ax.set_title(f"{plain(family.name)} probability plot")
    return conditions.finish(
        ax, conditions.time_label(model), "percent failed", "upper left" if len(shown) == 1 else "best"
    )


def _draw(ax: Axes, condition: Condition, time: Array, fraction: Array, line: Array, grid: Array, shade: str) -> None:
    label, observed = condition.label, condition.counts is not None
    if observed:
        ax.plot(time, fraction, "o", color=shade, markersize=_size(time), label=None if label else "failures")
    name = label or f"{plain(condition.results.model.family.name)} fit"
    ax.plot(line, grid, "-" if observed else "--", color=shade, linewidth=1.4, label=name, gid="fit")


def _size(points: Array) -> float:
    return 4.5 if len(points) < 100 else 2.0


def _points(counts: Counts, dist: Distribution) -> tuple[Array, Array, Steps, Array]:
    """Return the times and fractions failed to draw, the estimate behind them, and which of its steps they are."""
    steps = estimate(counts)
    fraction = -np.expm1(-plotting_hazards(steps) - conditions.unseen_hazard(counts, dist, steps.end))
    kept = np.flatnonzero((fraction > 0) & (fraction < 1))
    if len(kept) > _MOST_POINTS:  # thin the crowded middle, and keep both tails whole
        kept = kept[np.unique((special.expit(np.linspace(-14, 14, _MOST_POINTS)) * len(kept)).astype(int))]
    return steps.end[kept], fraction[kept], steps, kept


def _span(fractions: Array) -> Array:
    """Return a grid of fractions failed that reaches a little past the points."""
    low, high = special.logit((fractions.min(), fractions.max()) if len(fractions) else (0.02, 0.9))
    return special.expit(np.linspace(max(low - 0.8, -40.0), min(high + 0.8, 34.0), 41))


def _time_limits(ax: Axes, times: Array, logged: bool) -> Array:
    """Frame the points and lines, and whatever is there already; a band may run off to infinity."""
    times = np.concatenate([times, *(np.asarray(line.get_xdata(), dtype=float) for line in ax.lines)])
    places = np.log(times) if logged else times
    low, high = places[np.isfinite(places)].min(), places[np.isfinite(places)].max()
    limits = np.array([low, high]) + 0.08 * (high - low or 1.0) * np.array([-1, 1])
    return np.exp(limits) if logged else limits


def _rule(ax: Axes, paper: _LawPaper | _FittedPaper, fractions: Array) -> None:
    """Give the axes the paper's scale, with as many round percentages as fit."""
    from matplotlib import ticker

    low, high = fractions[0], fractions[-1]
    if any(line.get_gid() == "fit" for line in ax.lines):
        low, high = min(low, ax.get_ylim()[0]), max(high, ax.get_ylim()[1])
    ax.set_yscale("function", functions=(paper.forward, paper.inverse))
    ax.set_ylim(low, high)
    candidates, gap = _TICKS[(low <= _TICKS) & (high >= _TICKS)], np.ptp(paper.forward(np.array([low, high]))) / 18
    chosen: dict[float, float] = {}
    for fraction, height in zip(candidates, paper.forward(candidates), strict=True):
        if all(abs(height - other) > gap for other in chosen.values()):
            chosen[fraction] = height
    ax.yaxis.set_major_locator(ticker.FixedLocator(sorted(chosen)))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(_percent))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def _percent(fraction: float, position: Any) -> str:
    return f"{100 * fraction:.8g}"


def _of_residuals(results: LifetimeResults, band: Band, ax: Axes) -> Axes:
    family, counts = results.model.family, conditions.residual_counts(results)
    law, unit = error_law(family), Distribution(Exponential(), {"scale": 1.0})
    hazard, fraction, steps, kept = _points(counts, unit)
    paper, grid, (shade,) = _LawPaper(law), _span(fraction), conditions.shades(ax, 1)
    _rule(ax, paper, grid)
    ax.plot(law.z_at(hazard), fraction, "o", color=shade, markersize=_size(hazard), label="failures")
    ax.plot(paper.forward(grid), grid, color=shade, linewidth=1.4, label=f"{plain(family.name)} fit", gid="fit")
    if band.alpha is not None and steps.failed is not None and steps.at_risk is not None:
        # Each wait is exponential with the number at risk as its rate; their sum is close to a gamma variable.
        top, bottom = steps.at_risk + 1, steps.at_risk + 1 - steps.failed
        mean = np.cumsum(special.digamma(top) - special.digamma(bottom))[kept]
        variance = np.cumsum(special.zeta(2, bottom) - special.zeta(2, top))[kept]
        limits = special.gammaincinv(mean**2 / variance, np.array(tail_levels(band.alpha))[:, None]) * variance / mean
        limits = law.z_at(limits + conditions.unseen_hazard(counts, unit, hazard))
        ax.fill_betweenx(fraction, *limits, **band.style(shade, labelled=True))
    ax.set_title(f"{plain(family.name)} probability plot of residuals")
    return conditions.finish(ax, "standardized residual", "percent failed", "upper left")
