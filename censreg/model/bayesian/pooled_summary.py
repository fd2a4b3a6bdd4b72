"""What the summary of empirical Bayes for groups says."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from censreg.bayes.losses import Absolute, Squared
from censreg.empirical.each_group import are_unusual, limited_estimates, own_limits, predictive_p_values
from censreg.empirical.groups import name_groups
from censreg.empirical.hyperparameters import named_estimator
from censreg.empirical.intervals import INTERVALS, with_open_side
from censreg.empirical.pooling import Pooling
from censreg.errors import Remedy
from censreg.families.quantities import Quantity
from censreg.likelihood.objective import Objective
from censreg.model.report import Report, Supplement
from censreg.model.summary import level_text, model_facts
from censreg.schemes.procedure import procedure_of


def clipped() -> str:
    """Say that the estimate of the prior's shape was clipped."""
    return (
        "The groups differ less than chance allows, so Kuo and Yiannoutsos's formula clips the prior's shape to 2: "
        f"the least pooling for the most alike groups. Use {named_estimator('hierarchical')} or 'ml'."
    )


_LARGEST_LOG_SHOWN = 700


class AskedInterval(NamedTuple):
    """The arguments of `conf_int` that a summary names."""

    name: str
    alpha: float
    side: str
    reps: int


def quantity_label(quantity: Quantity | None) -> str:
    """Name what is estimated; None stands for theta."""
    return "theta" if quantity is None else quantity.label


def summarise(
    objective: Objective,
    pooling: Pooling,
    quantity: Quantity | None,
    limits: pd.DataFrame,
    interval: AskedInterval,
) -> Report:
    """See `EmpiricalBayesResults.summary`."""
    holds_for_each = interval.name == "each-group"
    estimates = partial(limited_estimates, pooling) if holds_for_each else pooling.estimates
    columns = {
        "failures": pooling.failures[0],
        "own": pooling.own_estimates(quantity),
        "pooled": estimates(Squared(), quantity),
        "median": estimates(Absolute(), quantity),
        "shrinkage": pooling.shrinkage(),
        "lower": limits["lower"].to_numpy(),
        "upper": limits["upper"].to_numpy(),
    }
    table = pd.DataFrame(columns, limits.index)

    facts = {**model_facts(objective), **_prior_facts(pooling, interval.alpha)}
    facts["Estimates of"] = quantity_label(quantity)
    replicates = f", {interval.reps} replicates" if INTERVALS[interval.name].bootstrap else ""
    facts["Intervals"] = f"{level_text(interval.alpha, interval.side)}, {interval.name}{replicates}"
    if pooling.estimator.known_scale is not None and interval.name == "hierarchical":
        facts["Intervals"] = f"{level_text(interval.alpha, interval.side)}, from each group's posterior"

    notes = _notes_on_estimates(pooling, quantity, table, holds_for_each)
    if pooling.estimator.known_scale is None:
        notes += _notes_on_interval(objective, interval.name)
    p_values = predictive_p_values(pooling)
    unusual = are_unusual(p_values)
    supplement = None
    if unusual.any():
        notes.insert(0, _note_on_unusual(name_groups(table.index, unusual), interval.name))
        own = table.loc[unusual, ["failures", "own"]]
        heading = "Flagged as unusual:"
        if not holds_for_each:
            heading = "Flagged as unusual, each with its own interval:"
            tail = interval.alpha / 2 if interval.side == "two-sided" else interval.alpha
            own_interval = own_limits(pooling, quantity, tail, np.flatnonzero(unusual))
            own[["lower", "upper"]] = with_open_side(own_interval, quantity, interval.side)
        own["p-value"] = p_values[unusual]
        supplement = Supplement("unusual", heading, own)
    return Report(f"{objective.family.name} empirical Bayes estimates", facts, table, notes, supplement)


def _note_on_unusual(groups: str, interval: str) -> str:
    note = f"The other groups predict {groups} badly"
    if interval == "each-group":
        return f"{note}. The intervals hold for such a group too."
    return (
        f"{note}, and pooling pulls such a group too far towards them. Go by its own estimate and interval, or use "
        f"{Remedy(method='each-group')}, which holds for every group."
    )


def _prior_facts(pooling: Pooling, alpha: float) -> dict[str, str]:
    facts = {"Method": pooling.estimator.method.description, "Prior of theta": _describe_prior(pooling)}
    if pooling.shared is not None:
        median, lower, upper = pooling.shared.quantile([0.5, alpha / 2, 1 - alpha / 2])
        limits = f"{100 * (1 - alpha):g}%: {lower:.6g} to {upper:.6g}"
        facts[f"Common {pooling.shared.name}"] = f"{median:.6g} ({limits}), prior {pooling.shared.prior.text}"
    return facts


def _describe_prior(pooling: Pooling) -> str:
    if pooling.is_complete:
        return "complete pooling"
    shape, log_scale = pooling.estimated_prior()
    given = "" if pooling.estimator.known_shape is None else " (given)"
    scale = f"exp({log_scale:.6g})" if abs(log_scale) > _LARGEST_LOG_SHOWN else f"{np.exp(log_scale):.6g}"
    if pooling.estimator.known_scale is not None:
        scale += given
    return f"inverse gamma, shape {shape:.6g}{given}, scale {scale}"


def _notes_on_estimates(pooling: Pooling, quantity: Quantity | None, table: pd.DataFrame, limited: bool) -> list[str]:
    within = ", kept within its own 60% interval" if limited else ""
    notes = [
        f"own: the group alone. pooled and median: its posterior mean and median{within}. shrinkage: the share of its "
        "posterior that comes from the other groups."
    ]
    if pooling.shape_was_clipped:
        notes.append(clipped())
    if pooling.is_complete:
        notes.append("The groups differ no more than chance allows, so every one gets the same posterior.")
    if np.isinf(table["pooled"]).any():
        notes.append("Where the posterior's tail is too long for a mean, read the median.")
    if quantity is None and pooling.theta_has_no_unit:
        notes.append("Estimates of theta take the shape at its median, while the intervals allow for its uncertainty.")
    return notes


def _notes_on_interval(objective: Objective, interval: str) -> list[str]:
    notes = []
    if INTERVALS[interval].plugs_in_prior:
        notes.append(f"The {interval} interval can cover less than it claims; prefer the default one.")
    scheme = objective.experiment.scheme
    failures_were_fixed = scheme is not None and procedure_of(scheme).stops_at_fixed_count
    if INTERVALS[interval].bootstrap and not failures_were_fixed:
        notes.append("The bootstrap holds each group's number of failures, which this plan left to chance.")
    return notes
