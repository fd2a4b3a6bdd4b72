"""Where a plan meets the ends of the support, so that a mean is infinite or a parameter has no Fisher information."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from censreg.errors import Remedy, spelt
from censreg.planning.assumption import AssumedLife
from censreg.planning.information import FreeParameters
from censreg.planning.ranks import has_infinite_mean
from censreg.schemes.failure_driven import FailureDrivenProcedure
from censreg.schemes.procedure import Procedure
from censreg.schemes.rules import Binomial
from censreg.schemes.time_driven_procedure import InspectedProcedure, TimeDrivenProcedure


class Cause(Enum):
    """Why a parameter has no finite Fisher information."""

    #: It is a threshold that the first failure estimates.
    THRESHOLD = auto()
    #: It is an endpoint, which the test can reach with few units left.
    ENDPOINT = auto()
    #: It is an end of the support that falls on an inspection.
    KINK = auto()


class Irregularity(NamedTuple):
    """A parameter without finite Fisher information, by its place among the free ones."""

    place: int
    cause: Cause


def irregularity_of(procedure: Procedure, life: AssumedLife, parameters: FreeParameters) -> Irregularity | None:
    """Find the parameter, if any, for which the usual large-sample theory fails under this plan."""
    place = parameters.endpoint if parameters.threshold is None else parameters.threshold
    if place is None:
        return None
    if isinstance(procedure, InspectedProcedure):
        # Counts are smooth in an end of the support, unless it falls on an inspection.
        assert procedure.times is not None
        edge = parameters.dist.params[parameters.names[place]]
        on_an_inspection = np.isclose(procedure.times, edge, rtol=1e-12, atol=0).any()
        return Irregularity(place, Cause.KINK) if on_an_inspection else None
    if parameters.threshold is not None:
        return Irregularity(place, Cause.THRESHOLD)
    growth_of_squared_score = 2 * parameters.score_growth[place]
    if has_infinite_mean(fewest_in_the_tail(procedure, life), growth_of_squared_score):
        return Irregularity(place, Cause.ENDPOINT)
    return None


def unknown_precision(parameters: FreeParameters) -> str | None:
    """Say why the precision that exact failure times give cannot be worked out; None if it can.

    Unless an exponential follows a threshold, whether it is regular, and how fast its estimate converges, depend on
    how steeply the density starts (Smith, 1985, "Maximum likelihood estimation in a class of nonregular cases").
    """
    if parameters.threshold is None or parameters.family.support.peaks_on_edge:
        return None
    name = parameters.names[parameters.threshold]
    known = [*parameters.fixed, name]
    hold = spelt(str(Remedy(fixed=known)), str(Remedy(known=known)))
    return (
        f"Information and precision are not available while the threshold {name} of {parameters.family.name} is "
        f"estimated from exact failure times. Hold it with {hold}, or fit simulated tests "
        f"{spelt('from scheme.sample(dist, size=...)', 'in Python')}."
    )


def fewest_in_the_tail(procedure: Procedure, life: AssumedLife) -> float:
    """Return the fewest units on test while the plan waits into the end of life; inf if the clock stops it first."""

    def outlasts_every_life(time: float | None) -> bool:
        assert time is not None
        return life.hazard_by(time) == np.inf

    if isinstance(procedure, TimeDrivenProcedure):
        assert procedure.times is not None
        return 1.0 if outlasts_every_life(procedure.times[-1]) else np.inf
    assert isinstance(procedure, FailureDrivenProcedure) and procedure.items is not None
    items, stop, withdrawal = procedure.items, procedure.stop, procedure.withdrawal
    if outlasts_every_life(stop.min_time):
        return 1.0
    awaited = stop.failures if outlasts_every_life(stop.max_time) else stop.min_failures
    if not awaited:
        return np.inf

    # The most items that can have been withdrawn before the last failure awaited.
    if withdrawal.planned is None:
        never_withdraws = isinstance(withdrawal, Binomial) and withdrawal.p == 0
        withdrawn = 0 if awaited == 1 or never_withdraws else items - awaited
    else:
        assert withdrawal.until is not None
        can_fail_in_time = life.hazard_by(withdrawal.until) > 0
        withdrawn = sum(withdrawal.planned[: awaited - 1]) if can_fail_in_time else 0
    return (items - (awaited - 1) - withdrawn) * procedure.group_size


def units_at_threshold(procedure: Procedure, life: AssumedLife) -> float:
    """Return the units still on test when failures become possible."""
    if isinstance(procedure, FailureDrivenProcedure):
        stop = procedure.stop
        assert stop.max_time is not None
        runs_until_then = life.hazard_by(stop.max_time) > 0 or stop.min_failures
        return procedure.units if runs_until_then else 0
    assert isinstance(procedure, TimeDrivenProcedure) and procedure.times is not None
    alive = np.array(procedure.units)
    for stage, time in enumerate(procedure.times):
        if life.hazard_by(time) == 0:
            alive = alive - procedure.leaving(stage, alive)
    return float(alive)
