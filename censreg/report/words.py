"""The findings of a report, in plain words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from censreg.model.answers import Trend
from censreg.model.report import format_roughly

#: A rival whose AIC is lower by this much is clearly better (Burnham and Anderson, 2002).
CLEARLY_BETTER = 4.0
_DOUBTFUL_FIT = 0.05


def amount(time: float, unit: str | None) -> str:
    """Write a time with its unit."""
    return format_roughly(time) if unit is None else f"{format_roughly(time)} {unit}"


def b10_sentences(estimate: float, lower: float, confidence: str, unit: str | None, condition: str) -> tuple[str, str]:
    """Return a headline on the B10 life, and a sentence that explains it."""
    where = f" at {condition}" if condition else ""
    if np.isinf(estimate):
        return f"Fewer than 10% are expected ever to fail{where}.", "So there is no B10 life."
    bound = f"With {confidence} confidence it is at least {amount(lower, unit)}."
    if not np.isfinite(lower) or lower == 0:
        bound = "The data set no lower bound on it."
    return f"The B10 life{where} is {amount(estimate, unit)}.", f"By then 10% of the units have failed. {bound}"


def trend_sentences(trend: Trend, confidence: str) -> tuple[str, str]:
    """Return a headline on the failure rate, and the evidence for it."""
    rate = f"failure rate of the mode {trend.mode}" if trend.mode else "failure rate"
    if trend.is_assumed:
        course = "rise with age" if trend.shape > 1 else "fall with age" if trend.shape < 1 else "be constant"
        return f"The {rate} is assumed to {course}.", f"The Weibull shape was held at {trend.shape:g}, not estimated."
    shape, lower, upper = map(format_roughly, (trend.shape, trend.lower, trend.upper))
    whose = "The Weibull shape" if trend.is_own else "This is judged by a Weibull fit of the same data. Its shape"
    evidence = f"{whose} is {shape}, and with {confidence} confidence between {lower} and {upper}"
    if trend.lower > 1:
        return f"The {rate} rises with age.", f"{evidence}. Above 1 means wear-out."
    if trend.upper < 1:
        return f"The {rate} falls with age.", f"{evidence}. Below 1 means early failures."
    return f"Whether the {rate} rises or falls cannot be told.", f"{evidence}. That includes 1, a constant rate."


def forecast_sentences(expected: float, lower: int, upper: int, confidence: str, horizon: str) -> tuple[str, str]:
    """Return a headline on the failures to come, and their limits."""
    failures = f"{expected:.2g}" if expected < 1 else f"{expected:,.1f}"
    limits = f"{lower:,.0f} to {upper:,.0f}" if lower < upper else f"{upper:,.0f}"
    return (
        f"Among the survivors, {failures} failures are expected in a further {horizon}.",
        f"With {confidence} confidence there will be {limits}.",
    )


def better_rival(ranking: pd.DataFrame, own: str) -> str | None:
    """Name the best family, if it is clearly better than the one fitted."""
    return str(ranking.index[0]) if ranking.loc[own, "delta"] >= CLEARLY_BETTER else None


def rival_sentence(ranking: pd.DataFrame, own: str) -> str:
    """Say whether a rival family is clearly better."""
    rival = better_rival(ranking, own)
    if rival is None:
        return f"No rival family fits clearly better than {own}."
    return f"{rival} fits clearly better than {own}: its AIC is lower by {ranking.loc[own, 'delta']:.1f}."


def fit_sentence(tests: pd.DataFrame) -> tuple[str, bool]:
    """Judge the fit by one test, chosen beforehand for its power in the tails; say too whether it is doubtful."""
    pvalue = tests.loc["Anderson-Darling", "pvalue"]
    if pvalue < _DOUBTFUL_FIT:
        return f"The data depart from the fitted family by more than chance explains (p = {pvalue:.2g}).", True
    return (
        f"The data show no departure from the fitted family (p = {pvalue:.2g}), which does not prove it right.",
        False,
    )
