"""Forecast the failures in a fleet, with limits that allow both for chance and for the error of the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from censreg.errors import DataError, warn
from censreg.inference.fit import Fit
from censreg.inference.intervals.auto import choose
from censreg.inference.intervals.base import Request
from censreg.inference.intervals.calibrated import CALIBRATED
from censreg.inference.intervals.exact import EXACT
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array, quiet
from censreg.prediction.forecasts.counts import count_quantile
from censreg.prediction.forecasts.expected import ExpectedFailures
from censreg.prediction.forecasts.fleet import Fleet
from censreg.progress import progress_bar, tracked

#: For the limits, this many rows stand for a longer fleet; fewer where each needs an incidence.
_ROWS, _ROWS_BY_MODE = 300, 40
#: A posterior's draws are cut to about this many chances, or incidences, but to no fewer than the last number.
_MOST_CHANCES, _MOST_INCIDENCES, _FEWEST_DRAWS = 3_000_000, 20_000, 1000
_MEMBER_SCORES = special.ndtri((np.arange(2000) + 0.5) / 2000)
_HAZARD_FACTORS = np.geomspace(1e-8, 1e8, 400)[:, None]
_WIDEST_LOG_ODDS = 50.0
#: Ages beyond this multiple of the oldest in the data get a warning.
_FAR_BEYOND = 2.0


class Forecast(NamedTuple):
    """The expected failures, and the limits of their number."""

    expected: float
    lower: int
    upper: int


@quiet
@progress_bar("forecasting")
def from_fit(fit: Fit, fleets: Sequence[Fleet], levels: Sequence[float], rng: np.random.Generator) -> list[Forecast]:
    """Expect the fitted law's failures. For the limits, average over a confidence distribution of that expectation."""
    likelihood = fit.likelihood
    expected, samples = zip(*(_condensed(likelihood, fit.beta, fleet, rng) for fleet in fleets), strict=True)
    log_odds = _confidence_draws(fit, ExpectedFailures(likelihood, Fleet.stacked(samples)), levels)
    forecasts = []
    for fleet, sample, total, draws in zip(fleets, samples, expected, log_odds, strict=True):
        mean = sample.count.sum() * special.expit(draws)
        variance = _variance_at(mean, sample.count[0], sample.chances(likelihood, fit.beta)[0])
        forecasts.append(Forecast(total, *_limits(levels, mean, variance, fleet)))
    return forecasts


@quiet
def from_draws(
    likelihood: Likelihood, beta: Array, fleets: Sequence[Fleet], levels: Sequence[float], rng: np.random.Generator
) -> list[Forecast]:
    """Average over (draws, coefficients) from a posterior, which must be in random order."""
    forecasts = []
    for fleet in tracked(fleets, "forecasting", "horizon"):
        _, sample = _condensed(likelihood, np.median(beta, axis=0)[None], fleet, rng)
        most = _MOST_CHANCES if fleet.mode is None else _MOST_INCIDENCES
        # Where a draw leaves no unit alive at its age, it is due at once.
        chances = np.nan_to_num(sample.chances(likelihood, beta[: max(most // sample.rows, _FEWEST_DRAWS)]), nan=1.0)
        mean, variance = chances @ sample.count[0], (chances * (1 - chances)) @ sample.count[0]
        forecasts.append(Forecast(float(mean.mean()), *_limits(levels, mean, variance, fleet)))
    return forecasts


def warn_if_far_beyond(likelihood: Likelihood, oldest: float) -> None:
    """Warn of a forecast up to the age `oldest`, if the data say nothing of such ages."""
    observed = likelihood.counts.time[likelihood.counts.units > 0].max()
    if oldest - observed > (_FAR_BEYOND - 1) * abs(observed):
        warn(
            f"The forecast runs to the age {oldest:g}, far beyond the oldest in the data, {observed:g}. It rests on "
            f"the form of {likelihood.family.name}, and its limits allow for no new way of failing."
        )


def _condensed(likelihood: Likelihood, beta: Array, fleet: Fleet, rng: np.random.Generator) -> tuple[float, Fleet]:
    """Return the failures that the whole fleet expects at `beta`, and some rows that stand for it."""
    if fleet.mode is not None:
        fleet = fleet.merged()
    (chances,) = fleet.chances(likelihood, beta)
    if np.isnan(chances).any():
        age = fleet.age[0, np.isnan(chances)].min()
        raise DataError(f"Under this {likelihood.family.name} no unit lives to the age {age:g}, yet at_risk has one.")
    return float(chances @ fleet.count[0]), fleet.sampled(chances, _ROWS if fleet.mode is None else _ROWS_BY_MODE, rng)


def _confidence_draws(fit: Fit, estimands: ExpectedFailures, levels: Sequence[float]) -> Array:
    """Return (estimands, members) log odds, evenly spaced in confidence: between limits at six levels, by a spline."""
    (estimate,) = estimands.value(fit.beta)
    if not fit.likelihood.size:
        return estimate[:, None]
    main = max(1.0, *(abs(special.ndtri(level)) for level in levels if 0 < level < 1))
    scores = np.array([-main - 1.2, -main, -main / 3, main / 3, main, main + 1.2])
    ((method, _),) = choose(fit)
    method = CALIBRATED if method is EXACT else method  # which takes any estimand, and any number of levels
    found = method.limits(fit, estimands, Request(tuple(special.ndtr(scores))))
    for verdict in found.verdicts.values():
        verdict._replace(caution="").announce()  # an outer level may well be left open
    (limits,) = found.values
    limits = np.where(np.isnan(limits), estimate[:, None], limits)  # no unit can fail, or all must
    limits = np.sort(np.clip(limits, -_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS), axis=1)
    return interpolate.PchipInterpolator(scores, limits, axis=1)(np.clip(_MEMBER_SCORES, scores[0], scores[-1]))


def _variance_at(mean: Array, count: Array, chances: Array) -> Array:
    """Return the variance of the failures, if all hazards are multiplied by the factor that gives each `mean`."""
    scaled = -np.expm1(_HAZARD_FACTORS * np.log1p(-chances))
    means, variances = scaled @ count, (scaled * (1 - scaled)) @ count
    return mean * np.interp(mean, means, np.nan_to_num(variances / means, nan=1.0))


def _limits(levels: Sequence[float], mean: Array, variance: Array, fleet: Fleet) -> tuple[int, int]:
    """A level of 0 or 1 leaves that side at none of the units, or at all."""
    units = float(fleet.count.sum())
    lower, upper = (count_quantile(x, mean, variance, units) if 0 < x < 1 else int(np.ceil(x * units)) for x in levels)
    return lower, upper
