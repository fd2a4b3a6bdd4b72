"""Work out what a report says. A part that cannot be had is replaced by the reason, and does not stop the rest."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import tail_levels
from censreg.errors import DataError, EstimationError
from censreg.families.composite.base import simple_parts
from censreg.inference.intervals.base import Request
from censreg.model.access import fit_of, objective_of
from censreg.model.answers import Lives, lives, trends, usual_conditions
from censreg.model.classes import MODELS
from censreg.model.comparison import compare
from censreg.model.results import LifetimeResults
from censreg.model.summary import fit_notes
from censreg.model.variants import in_family
from censreg.report import words

_RIVALS = {
    0.0: ("Weibull", "LogNormal", "LogLogistic", "Gamma", "Exponential"),
    -np.inf: ("Normal", "Logistic", "SmallestExtremeValue"),
}
#: The test of fit replays about this many rows in all, within these bounds on the replicates.
_ROWS_REPLAYED, _FEWEST_REPS, _MOST_REPS = 1_000_000, 100, 500
_FEW_FAILURES = 20
#: Rivals within this much AIC of the best are credible; their B10 lives should lie within this factor.
_CREDIBLE, _AGREEING = 2.0, 1.5


@dataclass
class Findings:
    """The answers, each a headline and a sentence; the tables behind them; and the cautions.

    Attributes
    ----------
    lives : Lives
        With lower bounds, at the first of the `conditions` and then at the others.
    ranking, tests, forecast : DataFrame or None
        The rival families, the tests of fit and the failures to come.
    """

    lives: Lives
    conditions: pd.DataFrame | None
    answers: list[tuple[str, str]] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    ranking: pd.DataFrame | None = None
    on_rivals: str = ""
    tests: pd.DataFrame | None = None
    on_fit: str = ""
    forecast: pd.DataFrame | None = None


def find(
    results: LifetimeResults,
    exog: pd.DataFrame | None,
    alpha: float,
    unit: str | None,
    horizon: ArrayLike | None,
    warranty: float | None = None,
) -> Findings:
    """Analyse a fit at the conditions `exog`, by default those of its data."""
    confidence = f"{100 * (1 - alpha):g}%"
    conditions = usual_conditions(results.model) if exog is None else exog
    found = Findings(lives(results, conditions, "auto", Request(tail_levels(alpha, "lower"))), conditions)
    b10 = found.lives.table.query("quantity == 'B10'")
    # Of several conditions, the one with the longest life is the nearest to that of use.
    main = b10.iloc[int(np.argmax(b10["estimate"].to_numpy())) if exog is None else 0]
    found.answers.append(
        words.b10_sentences(main["estimate"], main["lower"], confidence, unit, main.get("condition", ""))
    )
    found.answers += [words.trend_sentences(x, confidence) for x in trends(results, Request(tail_levels(alpha)))]
    if horizon is not None:
        found.forecast = results.forecast(horizon, alpha=alpha, warranty=warranty)
        further, (expected, lower, upper) = found.forecast.index[0], found.forecast.iloc[0]
        within = "" if warranty is None else f", within the warranty of {words.amount(warranty, unit)}"
        period = words.amount(further, unit) + within
        found.answers.append(words.forecast_sentences(expected, lower, upper, confidence, period))
    _rank_rivals(found, results, None if conditions is None else conditions.iloc[[b10.index.get_loc(main.name)]])
    _test_fit(found, results)
    found.cautions += [
        *_cautions_on_data(results, main["estimate"], unit),
        *fit_notes(fit_of(results)),
        *found.lives.notes,
    ]
    return found


def _rank_rivals(found: Findings, results: LifetimeResults, condition: pd.DataFrame | None) -> None:
    model, own = results.model, type(results.model).family.name
    fits = {own: results}
    for name in _RIVALS[simple_parts(model.family)[0].family.origin]:
        try:
            fits.setdefault(name, results if name == own else in_family(model, MODELS[name]).fit())
        except (DataError, EstimationError):
            continue
    ranking = compare(fits)[["parameters", "aic", "delta"]]
    ranking["B10"] = [fits[name].predict(condition, "B10").iloc[0] for name in ranking.index]
    found.ranking, found.on_rivals = ranking, words.rival_sentence(ranking, own)
    if words.better_rival(ranking, own):
        found.answers.append((found.on_rivals, "Compare their B10 lives below before you rely on these figures."))
    credible = ranking.loc[(ranking["delta"] < _CREDIBLE) | (ranking.index == own), "B10"]
    if credible.max() > _AGREEING * credible.min() > 0:
        found.cautions.append(
            f"Rival families put the B10 life anywhere from {words.amount(credible.min(), None)} to "
            f"{words.amount(credible.max(), None)}. The bounds do not allow for the choice of family."
        )


def _test_fit(found: Findings, results: LifetimeResults) -> None:
    try:
        width = objective_of(results.model).observed.replay().width
        reps = min(_ROWS_REPLAYED // width, _MOST_REPS)
        if reps < _FEWEST_REPS:
            found.on_fit = "With so many units a test of fit would take long. Judge the fit from the plot."
            return
        found.tests = results.goodness_of_fit(reps, rng=0)
    except (DataError, EstimationError) as error:
        found.on_fit = f"No test of fit was made. {error}"
        return
    found.on_fit, is_doubtful = words.fit_sentence(found.tests)
    if is_doubtful:
        found.answers.append(("The fit is doubtful.", f"{found.on_fit} Look at the plot for a bend or a second mode."))


def _cautions_on_data(results: LifetimeResults, b10: float, unit: str | None) -> list[str]:
    counts = fit_of(results).likelihood.counts
    failures, oldest = counts.failures[0], counts.time.max()
    cautions = []
    if failures < _FEW_FAILURES:
        counted = "one failure" if failures == 1 else f"{failures:g} failures"
        cautions.append(f"Everything rests on {counted}. Decide by the bounds, not by the estimates.")
    if oldest < b10 < np.inf:
        cautions.append(
            f"The B10 life lies beyond the oldest unit, at {words.amount(oldest, unit)}. It holds only if no new way "
            "of failing sets in."
        )
    return cautions
