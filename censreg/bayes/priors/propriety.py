"""Put into words why there is no posterior."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from censreg.bayes.engines.base import Cause, Refusal
from censreg.bayes.priors.laws import LinkPrior
from censreg.errors import EstimationError
from censreg.likelihood.likelihood import Likelihood


def require_overlap(likelihood: Likelihood, priors: Mapping[str, LinkPrior]) -> None:
    """Refuse a prior for a threshold or an endpoint that lies wholly where the data rule it out."""
    edge, support = likelihood.edge, likelihood.family.support
    if edge is None:
        return
    prior = priors[edge.name]
    bound = float(support.edge_bound(likelihood.counts)[0])
    ruled_out = prior.low >= edge.link(bound) if support.starts_at_edge else prior.high <= edge.link(bound)
    if ruled_out:
        raise EstimationError(
            f"{edge.name} must lie {support.allowed_side}, {bound:g}, but its prior {prior.text} has no weight there."
        )


def no_posterior(likelihood: Likelihood, priors: Mapping[str, LinkPrior], refusal: Refusal) -> EstimationError:
    """Build the error for the posterior of a single sample that a deterministic engine could not normalise."""
    support = likelihood.family.support
    counts = likelihood.counts
    name = refusal.parameter or "a parameter"
    edge = likelihood.edge
    if support.ends_at_edge and edge is not None:
        reaches_the_data = priors[edge.name].low <= np.log(counts.largest_time[0])
        if reaches_the_data and counts.failed[counts.time == counts.largest_time[0]].sum() > 1:
            return tie_at_endpoint(edge.name)
    if refusal.cause is Cause.TOO_WIDE:
        return EstimationError(
            f"The posterior is too diffuse for floating point: part of it lies where {name} overflows or underflows. "
            "Give proper priors that keep the parameters in a plausible range."
        )
    if refusal.cause is Cause.TOO_NARROW:
        return EstimationError(
            "Part of the posterior lies in a spike too narrow for floating point, where the model fits some failures "
            f"exactly. {_remedy_for_spike(refusal)}"
        )
    if refusal.cause is Cause.TOO_ROUGH:
        return EstimationError("The grid could not resolve the posterior; does the prior have jumps or spikes?")

    improper = " and ".join(name for name, prior in priors.items() if not prior.proper)
    if not improper:
        return EstimationError(
            "The posterior is improper, although the priors are not: the likelihood is unbounded, as when the failures "
            f"all tie. {_remedy_for_spike(refusal)}"
        )
    failures = counts.failures[0]
    if failures == 0:
        cause = "there are no failures"
    else:
        late = f" with {truncation}" if (truncation := truncation_of(likelihood)) else ""
        cause = f"the likelihood of {failures:g} failure(s){late} does not fall off fast enough"
    return EstimationError(
        f"The posterior is improper: {cause} to make up for the improper prior on {improper}. Give a proper one."
    )


def tie_at_endpoint(name: str) -> EstimationError:
    """Build the error for failures that tie at the largest time, under a prior that lets the endpoint reach it."""
    return EstimationError(
        f"The posterior is improper: failures tie at the largest time, so the likelihood cannot be integrated as "
        f"{name} falls to it. Start the prior of {name} above that time, or give the times as intervals."
    )


def truncation_of(likelihood: Likelihood) -> str:
    """Name the truncation of the data, which can make a likelihood level off; empty if there is none."""
    if likelihood.counts.cutoff is not None:
        return "right truncation"
    entry = likelihood.counts.entry
    return "late entry" if entry is not None and (entry > likelihood.family.origin).any() else ""


def _remedy_for_spike(refusal: Refusal) -> str:
    whose = "priors" if refusal.parameter is None else f"{refusal.parameter} a prior"
    return f"Give the times as intervals, or give {whose} on a range that excludes the extremes, such as a uniform one."
