"""What the summary of a fit says."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from censreg.errors import DataError
from censreg.inference.fit import Fit
from censreg.inference.intervals.limits import describe_method
from censreg.likelihood.objective import Objective


def model_facts(objective: Objective) -> dict[str, object]:
    """Describe the family, the plan and the data, for the head of any summary."""
    family, experiment = objective.family, objective.observed
    record, formula = experiment.record, experiment.inputs.formula
    facts: dict[str, object] = {"Family": family.name, "Survival": f"S(t) = {family.survival_text}"}
    if formula is not None:
        facts["Formula"] = formula.text
    if experiment.designs:
        regressed = [objective.likelihood.predictors[position] for position in experiment.designs]
        facts["Covariates act on"] = ", ".join(predictor.link.of(predictor.name) for predictor in regressed)
    if experiment.scheme is not None:
        facts["Plan"] = str(experiment.scheme)
    else:
        censoring = "Right-censored" if record.lower is None else "Interval-censored"
        truncation = "" if record.entry is None else " and left-truncated"
        facts["Plan"] = f"{censoring}{truncation}, no plan given"
    if record.group_labels is not None:
        facts["Groups"] = record.tests
    facts["Units"] = f"{experiment.units:.15g}"
    facts["Failures"] = f"{record.failed.sum():.15g}"
    facts["Withdrawn"] = f"{experiment.withdrawn.sum():.15g}"
    if objective.fixed:
        facts["Fixed"] = ", ".join(f"{name} = {value:g}" for name, value in objective.fixed.items())
    return facts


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
        table["z"] = tests[0].round(3)
        table["P>|z|"] = tests[1].round(4)
    table["lower"] = limits[0]
    table["upper"] = limits[1]
    if labels is not None:
        if isinstance(labels, str) or len(labels) != len(table):
            raise DataError(f"xname needs one label for each of {list(table.index)}.")
        table.index = pd.Index(labels)
    return table


def fit_notes(fit: Fit) -> list[str]:
    """List what the reader should know before trusting the table."""
    support, notes = fit.family.support, []
    if fit.on_boundary[0]:
        notes.append(
            f"{support.edge} is estimated by the first failure, a boundary. Its interval is not a Wald one, and "
            "its standard error is that of an exponential law, not a normal one."
        )
    if support.spikes_at_edge and fit.likelihood.edge is not None:
        notes.append(
            f"The estimate is the interior peak of a likelihood that can grow without bound as {support.edge} "
            f"{support.approach}. If a failure lies near that end, the intervals are rough; prefer bayes()."
        )
    for block in fit.objective.plan_blocks:
        if np.isin(block.estimates, (0, 1)).any():
            notes.append("p lies on a boundary, so its interval is Clopper and Pearson's.")
    return notes
