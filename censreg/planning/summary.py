"""What the summary of a plan says: its facts, its table and its notes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censreg.numerics import quiet
from censreg.planning.interval_widths import MANY_FAILURES
from censreg.planning.performance import DURATION_LEVELS, Performance
from censreg.planning.regularity import Cause

#: A share of negative lives above this is pointed out.
_NOTABLE_SHARE = 1e-6

_IRREGULAR = {
    Cause.THRESHOLD: (
        "{name} is a threshold and has no Fisher information. It is estimated by the first failure, which is late by "
        "an exponential wait; its standard error is that wait's, and is also its bias."
    ),
    Cause.ENDPOINT: (
        "The information on the endpoint {name} is infinite, as this plan can run into the end of life with few units "
        "left, so no large-sample standard error holds. Fix {name}, or stop the test earlier."
    ),
    Cause.KINK: (
        "{name} falls on an inspection, where the likelihood has a kink and no standard error holds. Move either."
    ),
}


class Contents(NamedTuple):
    """The parts of a summary."""

    facts: dict[str, object]
    table: pd.DataFrame
    notes: list[str]

    def report(self, title: str) -> Any:
        """Lay the parts out. The report's `table` is whole, though it may show less."""
        from censreg.model.report import Report

        report = Report(title, self.facts, shown_columns(self.table, self.facts), self.notes)
        report.table = self.table
        return report


def shown_columns(table: pd.DataFrame, facts: Mapping[str, object]) -> pd.DataFrame:
    """Leave out the large-sample limits, unless the facts vouch for them."""
    return table if "Intervals" in facts else table.drop(columns=["lower", "upper"], errors="ignore")


@quiet
def summarise(
    plan: Performance, which: str, at: float | None, alpha: float, more_facts: Mapping[str, object]
) -> Contents:
    """Describe a plan. The table holds its precision if that is known, and else its duration and failures."""
    facts: dict[str, object] = {"Plan": plan.procedure.scheme, "Assumed": plan.life, "Units": plan.procedure.units}
    if plan.parameters is not None and plan.parameters.fixed:
        facts["Fixed"] = ", ".join(plan.parameters.fixed)
    facts |= more_facts
    facts["Method"] = "quadrature" if plan.simulation is None else f"simulation of {plan.simulation.reps:,} tests"

    figures = _duration_and_failures(plan)
    notes = _notes_on_duration(plan, figures)
    if plan.why_no_precision:
        facts["Failures needed"] = plan.failures_needed
        table = figures.drop(columns="mc_error") if plan.simulation is None else figures
        return Contents(facts, table, [*notes, plan.why_no_precision])

    facts |= _as_facts(figures, plan.failures_needed)
    table = pd.concat([plan.precision(None, None, alpha), plan.precision(which, at, alpha)])
    table = table[~table.index.duplicated()]
    if not _has_few_failures(plan):
        facts["Intervals"] = f"{100 * (1 - alpha):g}%, large-sample, around an estimate equal to the assumed value"
    return Contents(facts, table, notes + _notes_on_precision(plan, table))


def _has_few_failures(plan: Performance) -> bool:
    """Whether a fit's intervals would be wider than the large-sample ones."""
    return round(plan.expected_failures) < MANY_FAILURES


def _duration_and_failures(plan: Performance) -> pd.DataFrame:
    quantiles = [plan.duration_quantile(level) for level in DURATION_LEVELS.values()]
    values = [plan.expected_duration, *quantiles, plan.expected_failures, plan.prob_too_few]
    return pd.DataFrame({"value": values, "mc_error": plan.mc_error()})


def _as_facts(figures: pd.DataFrame, failures_needed: int) -> dict[str, object]:
    def shown(name: str) -> str:
        value, error = figures.loc[name]
        return f"{value:.5g} (MC error {error:.2g})" if error else f"{value:.5g}"

    too_few = "no failure" if failures_needed == 1 else f"under {failures_needed} failures"
    return {
        "Expected duration": shown("expected_duration"),
        "Duration 5%, 50%, 95%": ", ".join(map(shown, DURATION_LEVELS)),
        "Expected failures": shown("expected_failures"),
        f"Chance of {too_few}": shown("prob_too_few"),
    }


def _notes_on_duration(plan: Performance, figures: pd.DataFrame) -> list[str]:
    notes = []
    if plan.expected_duration == np.inf:
        notes.append("The tail is so heavy that the expected duration is infinite. Use its quantiles, or a time limit.")
    elif figures.loc["expected_duration", "mc_error"] == np.inf:
        notes.append("The duration has no variance, so its simulated mean is unreliable. Use its quantiles.")
    negative = -np.expm1(-plan.life.hazard_by(0.0))
    if negative > _NOTABLE_SHARE:
        notes.append(f"A share {negative:.2g} of the assumed lives is negative; durations are read on that time axis.")
    return notes


def _notes_on_precision(plan: Performance, table: pd.DataFrame) -> list[str]:
    parameters = plan.parameters
    assert parameters is not None
    notes = []
    if plan.irregularity is not None:
        place, cause = plan.irregularity
        notes.append(_IRREGULAR[cause].format(name=parameters.names[place]))
    elif table["se"].isna().any():
        notes.append("A blank standard error is that of a quantity that is infinite, or beyond floating-point range.")
    if parameters.endpoint is not None:
        name = parameters.names[parameters.endpoint]
        notes.append(f"With {name} free, small samples often have no maximum-likelihood estimate.")
    if np.isinf(table["se"]).any():
        notes.append("An infinite standard error means that this plan cannot identify the quantity.")
    if _has_few_failures(plan):
        notes.append(
            f"Standard errors are large-sample ones. With fewer than {MANY_FAILURES} failures a fit's intervals are "
            "wider than they suggest, so no limits are shown. smallest_test sizes a test by its intervals."
        )
    return notes
