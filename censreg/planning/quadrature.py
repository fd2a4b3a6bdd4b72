"""What a plan gives under a distribution, by quadrature; `ranks` describes the method."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from censreg.numerics import Array, find_root
from censreg.planning.assumption import AssumedLife
from censreg.planning.information import FreeParameters
from censreg.planning.phases import Phase, phases_of
from censreg.planning.ranks import rank_integrals
from censreg.schemes.procedure import Procedure
from censreg.schemes.time_driven_procedure import InspectedProcedure

#: By what is integrated, the pool, the number of ranks, and the start and the length of the phase.
Integrals = dict[tuple[str, int, int, float, float], Array]


class Quadrature:
    """The duration, failures and information of a plan, as sums over its phases and ranks.

    Plans that differ in their removals alone have the same integrals over each rank, and may share `integrals`.
    """

    def __init__(self, procedure: Procedure, life: AssumedLife, integrals: Integrals | None = None) -> None:
        self._integrals = {} if integrals is None else integrals
        self._procedure = procedure
        self._life = life
        self._inspected = isinstance(procedure, InspectedProcedure)
        self._phases = phases_of(procedure, life)

    def expected_failures(self) -> float:
        """Return the mean number of failures seen."""
        total = 0.0
        for phase in self._phases.in_order:
            ranks = np.arange(len(phase.weights.at_risk))
            next_is_seen = phase.weights.at_risk / (phase.pool - ranks)
            next_is_in_phase = special.bdtrc(ranks, phase.pool, -np.expm1(-phase.length))
            total += next_is_seen @ next_is_in_phase
        return total

    def chance_of_fewer_failures(self, needed: int) -> float:
        """Return the chance that the test ends with fewer failures than `needed`."""
        assert self._procedure.items is not None
        if needed > self._procedure.items:
            return 1.0
        return self._phases.chance_of_fewer_failures(needed)

    def _times(self, phase: Phase, hazard: Array) -> Array:
        """Return the (hazards, 1) times at which an item has met `hazard` within the phase."""
        unit_hazard = (phase.start + hazard[:, None]) / self._procedure.group_size
        return self._life.extended_time_at(unit_hazard)

    def expected_duration(self) -> float:
        """Return the mean duration, given that it is finite."""
        growth = np.array([self._life.growth / self._procedure.group_size])
        total = 0.0
        for phase in self._phases.in_order:
            # Tests that the clock ends. Under inspection, a test that begins the phase lasts until its end.
            lasts = phase.weights.running[0] if self._inspected else phase.reaches_end
            if lasts > phase.goes_on:
                total += phase.end_time * (lasts - phase.goes_on)
            # Tests that a failure ends.
            ending = phase.weights.ending
            if phase.length > 0 and ending.any() and not self._inspected:
                key = "time", phase.pool, len(ending), phase.start, phase.length
                if key not in self._integrals:
                    time_at = partial(self._times, phase)
                    self._integrals[key] = rank_integrals(phase.pool, len(ending), phase.length, time_at, growth)
                times = self._integrals[key]
                total += ending[ending > 0] @ times[ending > 0, 0]
        return total

    def duration_quantile(self, level: float) -> float:
        """Return the time by which the test has ended with probability `level`."""
        still_running = 1 - level
        phase = next(phase for phase in self._phases.in_order if phase.goes_on <= still_running)
        if self._inspected or phase.reaches_end >= still_running:
            return phase.end_time

        def excess(log_hazard: Array) -> Array:
            return still_running - phase.running(np.minimum(np.exp(log_hazard), phase.length))

        log_hazard = find_root(excess, np.log([min(phase.length, 1.0)]), reach=700.0)
        time = float(self._times(phase, np.exp(log_hazard))[0, 0])
        return min(time, phase.end_time)

    def information(self, parameters: FreeParameters) -> Array:
        """Return the (free, free) expected information, which is right in the entries where it is finite."""
        phases = self._phases.in_order
        if self._inspected:
            entering = [phase.weights.at_risk[0] for phase in phases]
            per_unit = parameters.inspection_information(np.array([phase.end_time for phase in phases]))
            return np.tensordot(entering, per_unit, 1)
        total = np.zeros((len(parameters.names), len(parameters.names)))
        for phase in phases:
            if phase.length > 0:
                at_risk = phase.weights.at_risk
                key = "information", phase.pool, len(at_risk), phase.start, phase.length
                if key not in self._integrals:
                    self._integrals[key] = parameters.rank_information(
                        phase.pool, len(at_risk), self._procedure.group_size, phase.start, phase.length
                    )
                per_item = self._integrals[key]
                total += np.tensordot(at_risk[at_risk > 0], per_item[at_risk > 0], 1)
        return total
