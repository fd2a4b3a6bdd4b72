"""What the summary of a fit says."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from censreg.model.intervals import METHODS
from censreg.model.report import Report

if TYPE_CHECKING:
    from censreg.model.model import LifetimeModel
    from censreg.model.results import LifetimeResults


def model_facts(model: LifetimeModel) -> dict[str, Any]:
    """Describe the family, the plan and the data, for the head of any summary."""
    family, record = model.family, model._sample.record
    facts: dict[str, Any] = {"Family": family.name, "Survival": f"S(t) = {family.survival_text}"}
    if model._formula is not None:
        facts["Formula"] = model._formula.text
    if model._designs:
        names = (family.parameters[index] for index in model._designs)
        facts["Covariates act on"] = ", ".join(name if name in family.unbounded else f"log({name})" for name in names)
    kind = "Right-censored" if record.lower is None else "Interval-censored"
    unplanned = f"{kind}{'' if record.entry is None else ' and left-truncated'}, no plan given"
    facts["Plan"] = unplanned if model.scheme is None else str(model.scheme)
    if record.group_labels is not None:
        facts["Groups"] = record.tests
    counts = {"Units": model.nobs, "Failures": record.failed.sum(), "Withdrawn": model._sample.withdrawn.sum()}
    facts |= {name: f"{count:.15g}" for name, count in counts.items()}
    if model.fixed:
        facts["Fixed"] = ", ".join(f"{name} = {value:g}" for name, value in model.fixed.items())
    return facts


def summarise(
    results: LifetimeResults, alpha: float, method: str, title: str | None, options: dict[str, Any]
) -> Report:
    """See `LifetimeResults.summary`."""
    model, limits = results.model, results.conf_int(alpha, method, **options)
    facts = model_facts(model) | {
        "Log-likelihood": f"{results.llf:.4f}",
        "AIC / BIC": f"{results.aic:.3f} / {results.bic:.3f}",
    }
    if results.cov_type != "nonrobust":
        facts["Covariance"] = results.cov_type
    bound = f" {side} bound," if (side := options.get("side")) in ("lower", "upper") else ""
    facts["Intervals"] = f"{100 * (1 - alpha):g}%,{bound} {METHODS[method]}"
    table = pd.DataFrame({"estimate": results.params, "std err": results.bse})
    if model._designs:
        table["z"], table["P>|z|"] = results.tvalues.round(3), results.pvalues.round(4)
    table["lower"], table["upper"] = limits.to_numpy().T
    return Report(title or f"{model.family.name} maximum-likelihood fit", facts, table, _notes(results, method))


def _notes(results: LifetimeResults, method: str) -> list[str]:
    model, notes = results.model, []
    family, counts = model.family, model._layout.likelihood.counts
    if results._boundary is not None:
        notes.append(
            f"{family.threshold} is estimated by the first failure, a boundary. Its interval is not a Wald one, and "
            "its standard error is that of an exponential law, not a normal one."
        )
    if family.endpoint is not None and family.endpoint not in model.fixed:
        notes.append(
            f"The estimate is the interior peak of a likelihood that can grow without bound as {family.endpoint} "
            "falls to the largest time. If a failure lies near that end, the intervals are rough; prefer bayes()."
        )
    if model._estimates_p and results.params["p"] in (0.0, 1.0):
        notes.append("p lies on a boundary, so its interval is Clopper and Pearson's.")
    if method in ("log", "wald") and counts.failures[0] < 20:
        notes.append("With so few failures these intervals tend to be too short; try method='bootstrap'.")
    return notes
