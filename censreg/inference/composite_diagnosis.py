"""Put into words why a shifted, limited, mixed or competing model has no maximum."""

from __future__ import annotations

import numpy as np

from censreg.errors import Remedy, call
from censreg.families.base import Family
from censreg.families.composite.competing import Competing
from censreg.inference.cautions import remedy_for_a_rare_mode
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.maximum import maximise
from censreg.likelihood.searches.modes import mode_likelihood
from censreg.likelihood.status import STATUS_TEXT, Maximum, Status

#: With so many failures to each distinct time, the product of spacings has no maximum either.
_MANY_TIES = 3


def _on_an_edge() -> dict[Status, str]:
    """Describe each boundary to which the likelihood may run."""
    return {
        Status.ALL_CAN_FAIL: (
            "the fraction runs to its boundary, 1, so nothing in the data suggests that some units cannot fail. Fit "
            f"the family without limited_failure, hold the fraction ({Remedy(fixed={'fraction': ...})}), or use "
            f"{call('model.bayes(prior)')}."
        ),
        Status.ONE_COMPONENT: (
            "the weight runs to its boundary, 0 or 1, or the components merge, so the data show one population. Fit "
            f"one family, or use {call('model.bayes(prior)')}."
        ),
        Status.COLLAPSED: (
            "it rises only where a component collapses on one failure or a chance cluster of a few, which is no "
            f"estimate. Fit one family, hold the components' spread with {Remedy(fixed=...)}, or use "
            f"{call('model.bayes(prior)')}."
        ),
        Status.NEVER_FAILS: (
            "it rises as one component's life runs to infinity, a boundary on which some units never fail. Fit "
            f"limited_failure of the other component, or use {call('model.bayes(prior)')}."
        ),
    }


def spare_parameter(family: Family) -> str:
    """Name a parameter that a user might hold."""
    return next((name for name in family.parameters if name not in family.regressed_parameters), family.regressed)


def cause_in_a_composite(likelihood: Likelihood, maximum: Maximum) -> str:
    """Return the cause and the remedy for a single sample; empty if they are those of an ordinary family."""
    status = Status(maximum.status[0])
    if edge := _on_an_edge().get(status):
        return edge
    if isinstance(likelihood.family, Competing):
        return _rare_mode(likelihood, likelihood.family)
    if status == Status.NO_PEAK and likelihood.spiking and likelihood.family.support.starts_at_edge:
        return _no_interior_peak(likelihood, maximum)
    return ""


def _no_interior_peak(likelihood: Likelihood, maximum: Maximum) -> str:
    assert likelihood.edge is not None
    counts, name = likelihood.counts, likelihood.edge.name
    gap = counts.first_failure[0] - maximum.last[0, likelihood.edge.place.start]
    failing = counts.failed[0] > 0
    distinct = np.unique(counts.time[0, failing])
    if counts.lower is None and len(distinct) > 1 and counts.failed[0].sum() >= _MANY_TIES * len(distinct):
        half = np.diff(distinct).min() / 2
        return (
            "it has no interior peak, as happens when many times are tied. If they were binned or rounded, give each "
            f"failure its interval, as with Interval(time - {half:g}, time + {half:g}) for the midpoints of bins. "
            f"Else hold the threshold ({Remedy(fixed={name: ...})})."
        )
    if gap > np.ptp(counts.time):
        return (
            f"it has no interior peak, and rises as {name} falls without end, where the family turns into one on the "
            f"whole line. Fit SmallestExtremeValue or Normal, try {call('model.fit_spacings()')}, or hold the "
            f"threshold ({Remedy(fixed={name: ...})})."
        )
    return (
        f"it has no interior peak, and rises as {name} nears the first failure, {counts.first_failure[0]:g}, which is "
        f"no estimate. Use {call('model.fit_spacings()')}, which stays bounded there; or hold the threshold "
        f"({Remedy(fixed={name: ...})}), or use {call('model.bayes(prior)')}."
    )


def _rare_mode(likelihood: Likelihood, system: Competing) -> str:
    """Name the first mode that has no maximum by itself."""
    for number, (label, part) in enumerate(zip(system.modes, system.parts, strict=True)):
        alone = mode_likelihood(likelihood, number)
        found = maximise(alone)
        failures = alone.counts.failures[0]
        if found.ok[0]:
            continue
        if failures == 0:
            return (
                f"no failure is known to be by the mode {label!r}. Leave it out of competing(), or use "
                f"{call('model.bayes(prior)')} with a proper prior for it."
            )
        cause = STATUS_TEXT[found.status[0]]
        if found.status[0] == Status.NO_PEAK.value and alone.designs:
            cause = "a coefficient runs off, as when some level of a covariate has no failure by it"
        return (
            f"the mode {label!r}, with {failures:g} failure(s), cannot be fitted ({cause}). "
            f"{remedy_for_a_rare_mode(likelihood, part)}"
        )
    return ""
