"""Put into words why a likelihood has no maximum."""

from __future__ import annotations

import numpy as np

from censreg.errors import EstimationError, Remedy, call
from censreg.inference.composite_diagnosis import cause_in_a_composite, spare_parameter
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.objective import Objective
from censreg.likelihood.status import STATUS_TEXT, Maximum, Status
from censreg.numerics import Array, quiet

#: A coefficient beyond this on the log scale is about to leave the range of floating point.
_NEAR_OVERFLOW = 600


def no_maximum(objective: Objective, maximum: Maximum) -> EstimationError:
    """Build the error for a single sample without a maximum."""
    return EstimationError(
        f"The {objective.family.name} likelihood has no maximum for these data: {_cause(objective, maximum)}"
    )


@quiet
def warn_of_lost_digits(likelihood: Likelihood, beta: Array) -> None:
    """Warn if a fit needs the survival where the family cannot be trusted with it."""
    family, counts = likelihood.family, likelihood.counts
    if family.trusted_hazard < np.inf:
        needs_survival = counts.removed > 0
        if counts.lower is not None:
            needs_survival = needs_survival | (counts.lower < counts.time)
        times = np.where(needs_survival, counts.last_seen_alive, -np.inf if counts.entry is None else counts.entry)
        family.warn_of_lost_digits(times, *family.natural(likelihood.eta(beta)))


def hold_the_others(likelihood: Likelihood) -> str:
    """Say how to leave a single coefficient free."""
    others = [predictor.name for predictor in likelihood.free if predictor.name != likelihood.family.regressed]
    steps = [f"hold {name} ({Remedy(fixed={name: ...})})" for name in others]
    if any(predictor.design is not None for predictor in likelihood.free):
        steps.append("leave out the covariates")
    text = " and ".join(steps) or "leave a parameter free"
    return text[0].upper() + text[1:]


def _cause(objective: Objective, maximum: Maximum) -> str:
    family, likelihood = objective.family, objective.likelihood
    status = Status(maximum.status[0])
    if status == Status.NO_FAILURES:
        lead = f"{hold_the_others(likelihood)}, and" if likelihood.size > 1 else "Even so,"
        return (
            f"there are no failures. {lead} {call('model.lower_bound()')} gives a confidence bound on life "
            f"(Weibayes). Bayes with a proper prior works too: {call('model.bayes(prior)')}."
        )

    if cause := cause_in_a_composite(likelihood, maximum):
        return cause

    spare = spare_parameter(family)
    advice = (
        f"Try another family, hold a parameter ({Remedy(fixed={spare: ...})}), or use {call('model.bayes(prior)')}."
    )
    if status != Status.NO_PEAK:
        return f"{STATUS_TEXT[status]}, so the spread cannot be estimated. {advice}"
    if inspections := _uninformative_inspections(objective):
        remedy = f"Hold it ({Remedy(fixed={spare: ...})}), or use {call('model.bayes(prior)')}."
        return f"{inspections}, so the spread is not determined. {remedy}"

    if likelihood.counts.cutoff is not None and _lies_beyond(likelihood.counts.cutoff, likelihood, maximum):
        return (
            "it keeps rising as the lives grow long. Under right truncation the data show only the early failures, "
            "and these give no sign of levelling off, so nothing tells how many are still to come. Hold "
            f"{family.regressed} at a value known from elsewhere, or use {call('model.bayes(prior)')}."
        )

    places = np.arange(likelihood.size)
    regression = [places[predictor.place] for predictor in likelihood.free if predictor.design is not None]
    if regression and (runaways := _flattest(objective, maximum, np.concatenate(regression), only_if_flat=True)):
        return (
            f"the coefficient of {runaways} runs to infinity, as happens when a level or a range of a covariate has "
            f"no failures. Merge or drop that level, or use {call('model.bayes(prior)')}."
        )

    times = likelihood.counts.time
    times_alike = np.ptp(times) < 0.02 * np.abs(times).max()
    overflowed = times_alike and (np.abs(maximum.last) > _NEAR_OVERFLOW).any() and not family.support.spikes_at_edge
    if family.no_maximum and not objective.fixed and not overflowed:
        return f"{family.no_maximum}. {advice}"
    runaways = _flattest(objective, maximum, places, only_if_flat=False) or "a parameter"
    if times_alike:
        advice = f"Times so alike can put the peak beyond the reach of floating point. {advice}"
    return f"it keeps rising, or stays level, as {runaways} runs to zero or infinity. {advice}"


@quiet
def _lies_beyond(cutoff: Array, likelihood: Likelihood, maximum: Maximum) -> bool:
    """Whether the search ended where some units have hardly a chance to fail by their cutoff."""
    family = likelihood.family
    hazards = family.cumulative_hazard(cutoff, *family.natural(likelihood.eta(maximum.last)))
    return bool(hazards.min() < 1e-4)


def _uninformative_inspections(objective: Objective) -> str:
    """Recognise interval-censored data that are fitted best by no spread at all, or by an infinite one."""
    likelihood = objective.likelihood
    counts = likelihood.counts[0]
    if counts.lower is None or counts.entry is not None or counts.cutoff is not None or len(likelihood.free) < 2:
        return ""
    failing, surviving = counts.failed > 0, counts.removed > 0
    found_failed_at, seen_alive_at = counts.time[failing], counts.time[surviving]

    if counts.last_seen_alive[counts.units > 0].max() <= found_failed_at.min():
        return (
            "every failure could have happened at one and the same time, "
            f"{found_failed_at.min():g}, and no unit is known to have outlived it"
        )
    inspected_once = (counts.lower[failing] == -np.inf).all()
    if not inspected_once:
        return ""
    if found_failed_at.max() <= seen_alive_at.min():
        return "every failure precedes every survivor's inspection"
    if likelihood.designs:
        return ""
    # As the spread grows without end, the score has the sign of the difference between these two means.
    on_scale = np.log if objective.family.origin == 0 else np.asarray
    failed_mean = np.average(on_scale(found_failed_at), weights=counts.failed[failing])
    if failed_mean <= np.average(on_scale(seen_alive_at), weights=counts.removed[surviving]):
        return "each unit was inspected once, and those inspected later had failed no more often"
    return ""


@quiet
def _flattest(objective: Objective, maximum: Maximum, places: Array, *, only_if_flat: bool) -> str:
    """Name the parameters in the flattest direction among the coefficients at `places`."""
    likelihood, parametrisation = objective.likelihood, objective.parametrisation
    block = np.ix_(places, places)
    units = likelihood.units(maximum.last)[0]
    hessian = likelihood.derivatives(maximum.last).hessian[0]
    information = -(hessian * np.outer(units, units))[block]
    if not len(places) or not np.isfinite(information).all():
        return ""
    eigenvalues, directions = np.linalg.eigh(information)
    curvatures = np.abs(eigenvalues)
    flat = curvatures <= max(1e-9 * curvatures.max(), 1e-8 if only_if_flat else curvatures.min())
    # Each coefficient is weighed by the size of its column, so that the units of a covariate do not matter.
    basis = parametrisation.basis[block]
    shares = np.linalg.norm(basis @ directions[:, flat], axis=1) * np.linalg.norm(np.linalg.inv(basis), axis=0)
    involved = places[shares > 0.05 * shares.max()]
    return ", ".join(f"'{parametrisation.names[place]}'" for place in involved)
