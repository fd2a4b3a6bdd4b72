"""What the summary of a plan says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from censreg.model.report import Report
from censreg.numerics import quiet
from censreg.planning.evaluation import _LEVELS, Evaluation
from censreg.planning.simulation import Simulation

_IRREGULAR = {
    "threshold": (
        "{name} is a threshold and has no Fisher information. It is estimated by the first failure, which is late by "
        "an exponential wait; its standard error is that wait's, and is also its bias."
    ),
    "endpoint": (
        "The information on the endpoint {name} is infinite, as this plan can run into the end of life with few units "
        "left, so no large-sample standard error holds. Fix {name}, or stop the test earlier."
    ),
    "kink": "{name} falls on an inspection, where the likelihood has a kink and no standard error holds. Move either.",
}


@quiet
def summarise(
    plan: Evaluation,
    which: str,
    at: Any,
    alpha: float,
    title: str = "Test plan",
    more_facts: Mapping[str, Any] | None = None,
    more_notes: Sequence[str] = (),
) -> Report:
    """See `Evaluation.summary`."""
    source, parameters, errors = plan._source, plan._known_parameters, plan.mc_error
    values = [plan.expected_duration, *plan.duration_quantile([*_LEVELS.values()])]
    table = pd.DataFrame({"value": [*values, plan.expected_failures, plan.prob_too_few]}, errors.index)
    facts: dict[str, Any] = {"Plan": plan.scheme, "Assumed": plan._clock, "Units": plan.scheme._units}
    if parameters is not None and parameters.fixed:
        facts["Fixed"] = ", ".join(parameters.fixed)
    facts |= more_facts or {}
    facts["Method"] = plan.method
    if isinstance(source, Simulation):
        facts["Method"], table["mc_error"] = f"simulation of {source.reps:,} tests", errors
    if parameters is not None:
        few = "no failure" if plan.failures_needed == 1 else f"under {plan.failures_needed} failures"
        shown = [
            f"{x:.5g}" + (f" (MC error {e:.2g})" if e else "") for x, e in zip(table["value"], errors, strict=True)
        ]
        facts["Expected duration"] = shown[0]
        facts["Duration 5%, 50%, 95%"] = ", ".join(shown[1:4])
        facts["Expected failures"], facts[f"Chance of {few}"] = shown[4:]
        facts["Intervals"] = f"{100 * (1 - alpha):g}%, around an estimate equal to the assumed value"
        table = pd.concat([plan.precision(alpha=alpha), plan.precision(which, at, alpha)])
        table = table[~table.index.duplicated()]
    else:
        facts["Failures needed"] = plan.failures_needed
    return Report(title, facts, table, [*more_notes, *notes(plan, table)])


def notes(plan: Evaluation, table: pd.DataFrame) -> list[str]:
    """Say which figures do not exist, or need care."""
    parameters, said = plan._known_parameters, []
    if plan.expected_duration == np.inf:
        said.append("The tail is so heavy that the expected duration is infinite. Use its quantiles, or a time limit.")
    elif plan.mc_error["expected_duration"] == np.inf:
        said.append("The duration has no variance, so its simulated mean is unreliable. Use its quantiles.")
    if (negative := plan.dist.cdf(0.0)) > 1e-6:
        said.append(f"A share {negative:.2g} of the assumed lives is negative; durations are read on that time axis.")
    if parameters is None:
        return [*said, "Precision needs a censreg distribution, such as Weibull.dist(shape=2, scale=1)."]
    place, cause = plan._irregular
    if place is not None:
        said.append(_IRREGULAR[cause].format(name=parameters.names[place]))
    elif table["se"].isna().any():
        said.append("A blank standard error is that of a quantity that is infinite, or beyond floating-point range.")
    if parameters.endpoint is not None:
        said.append(f"With {parameters.family.endpoint} free, small samples often have no maximum-likelihood estimate.")
    if np.isinf(table["se"]).any():
        said.append("An infinite standard error means that this plan cannot identify the quantity.")
    if plan.expected_failures < 19.5:
        said.append("Standard errors are large-sample ones; with so few failures the estimates tend to vary more.")
    return said
