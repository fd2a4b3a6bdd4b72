"""What the summary of a fit says."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from censreg.counts import MASKED
from censreg.errors import DataError
from censreg.inference.cautions import cautions_of
from censreg.inference.fit import Fit
from censreg.inference.intervals.limits import describe_method
from censreg.likelihood.objective import Objective
from censreg.schemes.record import Record


def model_facts(objective: Objective) -> dict[str, object]:
    """Describe the family, the plan and the data, for the head of any summary."""
    family, experiment = objective.family, objective.observed
    record, formula = experiment.record, experiment.inputs.formula
    facts: dict[str, object] = {"Family": family.name, "Survival": f"S(t) = {family.survival_text}"}
    if formula is not None:
        facts["Formula"] = formula.text
    if experiment.designs:
        regressed = [objective.likelihood.predictors[position] for position in experiment.designs]
        regressed = [predictor for predictor in regressed if objective.likelihood.estimated(predictor.name)]
        facts["Covariates act on"] = ", ".join(predictor.link.of(predictor.name) for predictor in regressed)
    if experiment.scheme is not None:
        facts["Plan"] = str(experiment.scheme)
    else:
        facts["Plan"] = f"{_without_a_plan(record)}, no plan given"
    if family.step_starts:
        facts["Steps start at"] = ", ".join(f"{start:g}" for start in family.step_starts)
    if record.group_labels is not None:
        facts["Groups"] = record.tests
    facts["Units"] = f"{experiment.units:.15g}"
    facts["Failures"] = f"{record.failed.sum():.15g}"
    if record.mode is not None:
        facts["Failures"] = f"{facts['Failures']} ({_failures_by_mode(record, family.modes)})"
    facts["Withdrawn"] = f"{experiment.withdrawn.sum():.15g}"
    if objective.fixed:
        facts["Fixed"] = ", ".join(f"{name} = {value:g}" for name, value in objective.fixed.items())
    return facts


def _without_a_plan(record: Record) -> str:
    kinds = {
        "interval-censored": record.lower is not None,
        "right-censored": record.lower is None and (record.cutoff is None or record.removed.any()),
        "left-truncated": record.entry is not None,
        "right-truncated": record.cutoff is not None,
    }
    return " and ".join(kind for kind, applies in kinds.items() if applies).capitalize()


def _failures_by_mode(record: Record, modes: Sequence[str]) -> str:
    counts = [f"{label} {record.failed[record.mode == number].sum():.15g}" for number, label in enumerate(modes)]
    masked = record.failed[record.mode == MASKED].sum()
    return ", ".join([*counts, f"masked {masked:.15g}"] if masked else counts)


def model_notes(objective: Objective) -> list[str]:
    """State what the model assumes and the data cannot show."""
    family, notes = objective.family, []
    if family.modes:
        notes.append(
            "The modes are assumed to be independent, which such data cannot test. The system's life and the modes' "
            "incidences do not rest on that; the life of one mode alone, or with a mode designed out, does."
        )
        if objective.likelihood.counts.masked_share[0]:
            notes.append("Whether a cause is masked is assumed not to depend on that cause.")
    if family.step_starts:
        notes.append(
            "The stress acts by cumulative exposure. Predictions at new covariates are for that constant stress; "
            "without them they are for the test's own profile."
        )
    return notes


def fit_facts(fit: Fit, aic: float, bic: float, alpha: float, method: str, side: object) -> dict[str, object]:
    """Describe the model, how well it fits, and the intervals."""
    facts = model_facts(fit.objective)
    facts["Log-likelihood"] = f"{fit.llf[0]:.4f}"
    facts["AIC / BIC"] = f"{aic:.3f} / {bic:.3f}"
    if fit.cov_type != "nonrobust":
        facts["Covariance"] = fit.cov_type
    facts["Intervals"] = f"{level_text(alpha, side)}, {describe_method(fit, method)}"
    return facts


def level_text(alpha: float, side: object) -> str:
    """Name the level of some limits, as in "95%" or "90%, lower bound"."""
    level = f"{100 * (1 - alpha):g}%"
    return f"{level}, {side} bound" if side in ("lower", "upper") else level


def estimates_table(
    params: pd.Series,
    errors: pd.Series,
    tests: tuple[pd.Series, pd.Series] | None,
    limits: pd.DataFrame,
    labels: Sequence[str] | None,
) -> pd.DataFrame:
    """Lay out the estimates. `tests` are the Wald statistics and their p-values, if they are to be shown."""
    table = pd.DataFrame({"estimate": params, "std err": errors})
    if tests is not None:
        table["z"], table["P>|z|"] = tests
    table["lower"] = limits[0]
    table["upper"] = limits[1]
    if labels is not None:
        if isinstance(labels, str) or len(labels) != len(table):
            raise DataError(f"xname needs one label for each of {list(table.index)}.")
        table.index = pd.Index(labels)
    return table


def fit_notes(fit: Fit) -> list[str]:
    """List what the reader should know before trusting the table."""
    support = fit.family.support
    notes = model_notes(fit.objective) + cautions_of(fit.likelihood, fit.beta)
    if fit.cov_type == "cluster" and fit.clusters is None:
        notes.append("The clusters were not saved with this fit. If they are few, its limits are too short: fit again.")
    if fit.on_boundary[0]:
        notes.append(
            f"{support.edge} is estimated by the first failure, a boundary. Its interval is not a Wald one, and "
            "its standard error is that of an exponential law, not a normal one."
        )
    if support.spikes_at_edge and fit.likelihood.edge is not None:
        notes.append(
            f"The estimate is the interior peak of a likelihood that can grow without bound as {support.edge} "
            f"{support.approach}."
        )
    for block in fit.objective.plan_blocks:
        if np.isin(block.estimates, (0, 1)).any():
            notes.append("p lies on a boundary, so its interval is Clopper and Pearson's.")
    return notes
