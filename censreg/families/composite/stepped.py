"""Life under step stress, by Nelson's (1980) cumulative exposure.

A unit at the scale s uses up its life at the rate 1 / s. So its exposure by the time t is the sum over the steps of
(time spent in the step) / (scale of the step), and that exposure follows the family with the scale 1.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.families.base import Family, Known, Scan, variables
from censreg.families.composite.base import PANEL_HAZARDS, Composite, Modified, side_by_side
from censreg.families.composite.time_derivatives import scale_direction, terms_in_log_time
from censreg.families.links import LOG
from censreg.limits import check_limit
from censreg.numerics import Array, Jet, Operand, Values
from censreg.numerics.jets import compose

_LOG_SHAPE_GRID = np.linspace(-1.6, 2.4, 17)[None]


def _log_shape_grid(counts: Counts) -> Array:
    return _LOG_SHAPE_GRID


def under_steps(family: Family, starts: Sequence[float]) -> Family:
    """Return a family in which each mode or component has a scale for every step."""
    check_limit("steps of stress", len(starts), "Join steps whose stresses are close.")
    if isinstance(family, Composite) and not family.support.starts_at_edge:
        return family.with_parts(lambda part: under_steps(part, starts))
    return Stepped(family, tuple(map(float, starts)))


def at_constant_stress(family: Family) -> Family:
    """Undo `under_steps`. What remains has the parameters of the first step."""
    if isinstance(family, Stepped):
        return family.base
    return family.with_parts(at_constant_stress) if isinstance(family, Composite) and family.step_starts else family


class Stepped(Modified):
    """`base`, whose regressed parameter serves the first step. Those of the others are "scale[2]" and so on."""

    def __init__(self, base: Family, starts: tuple[float, ...]) -> None:
        self.name, self.survival_text = base.name, base.survival_text
        self._direction = scale_direction(base)
        if not self._direction or base.support.edge is not None:
            raise DataError(
                f"Step stress needs a family whose lives are all stretched by one scale, and {base.name} has no such "
                "parameter. Use Weibull, LogNormal or another family of that kind."
            )
        scale = base.regressed
        later = tuple(f"{scale}[{number}]" for number in range(2, len(starts) + 1))
        super().__init__(base, dict.fromkeys(later, base.link_of(scale)))
        self.step_starts = starts
        self.later_steps = {scale: later}
        if scale in base.in_time_units:
            self.in_time_units += later
        if scale in base.in_log_time:
            self.in_log_time += later
        self.scales = [self.parameters.index(name) for name in (scale, *later)]
        self._lengths = np.diff(starts, append=np.inf)
        # A rising hazard can pass for the effect of a rising stress, and each account can have its own peak.
        shapes = [name for name in base.parameters if name != scale and base.link_of(name) is LOG]
        self.scans = base.scans or tuple(Scan(name, _log_shape_grid) for name in shapes[:1])

    @property
    def arguments(self) -> tuple[Hashable, ...]:
        return self.base, self.step_starts

    def with_parts(self, change: Callable[[Family], Family]) -> Family:
        return Stepped(change(self.base), self.step_starts)

    def _time_in_steps(self, t: Values) -> list[Array]:
        return [np.clip(t - start, 0.0, length) for start, length in zip(self.step_starts, self._lengths, strict=True)]

    def _step_at(self, t: Values) -> Array:
        """Number the step in force. A failure at the very start of a step belongs to the one before."""
        return np.maximum(np.searchsorted(self.step_starts, t) - 1, 0)

    def _rates(self, eta: Sequence[Values]) -> list[Array]:
        return [np.exp(-self._direction * eta[position]) for position in self.scales]

    def _at_unit_scale(self, eta: Sequence[Values]) -> list[Values]:
        own = self.part.of(eta)
        own[self.scales[0]] = np.zeros(np.shape(own[self.scales[0]]))
        return own

    def evaluate(
        self, t: Array, failed: Values, removed: Values, eta: Sequence[Values], free: Collection[int]
    ) -> Operand:
        gains = [time * rate for time, rate in zip(self._time_in_steps(t), self._rates(eta), strict=True)]
        exposure = np.asarray(sum(gains))
        own = self._at_unit_scale(eta)
        if free:
            others = [position for position in self.part.among(free) if position != self.scales[0]]
            in_log_exposure = terms_in_log_time(self.base, self._direction, exposure, failed, removed, own, others)
            terms: Operand = compose(in_log_exposure, [*variables(own, others), self._log_exposure(gains, free)])
        else:
            terms = self.base.terms(exposure, failed, removed, own)

        # The density of the time is that of the exposure, times the rate of the step in force.
        return terms + self._log_rates_in_force(t, failed, eta, free) if np.any(failed) else terms

    def _log_rates_in_force(self, t: Array, failed: Values, eta: Sequence[Values], free: Collection[int]) -> Operand:
        step = self._step_at(t)
        slopes = {position: -self._direction * failed * (step == n) for n, position in enumerate(self.scales)}
        value = sum(slope * eta[position] for position, slope in slopes.items())
        return Jet(value, {i: slope for i, slope in slopes.items() if i in free}) if free else value

    def _log_exposure(self, gains: Sequence[Array], free: Collection[int]) -> Jet:
        """Differentiate a log-sum-exp: the slopes are the steps' shares, and the curvatures multinomial covariances."""
        exposure = sum(gains)
        shares = {i: gain / exposure for i, gain in zip(self.scales, gains, strict=True) if i in free}
        first = {i: -self._direction * share for i, share in shares.items()}
        second = {(i, j): shares[i] * ((i == j) - shares[j]) for i, j in combinations_with_replacement(shares, 2)}
        return Jet(np.log(exposure), first, second)

    def time_at(self, hazard: Values, *params: Values) -> Array:
        eta = self.links_of(params)
        left = self.base.time_at(hazard, *self.base.natural(self._at_unit_scale(eta)))
        time: Values = 0.0
        for rate, length in zip(self._rates(eta), self._lengths, strict=True):
            time = time + np.clip(left / rate, 0.0, length)
            left = left - rate * length
        return np.asarray(time)

    def panel_ends(self, start: Array, params: Sequence[Array]) -> Array:
        by_hazard = self.time_at(self.cumulative_hazard(start, *params) + PANEL_HAZARDS, *params)
        return side_by_side([by_hazard, np.array(self.step_starts)])

    def link_units(self, eta: Sequence[Values]) -> list[Values]:
        units = self.base.link_units(self.part.of(eta))
        return units + [units[self.scales[0]]] * (len(self.scales) - 1)

    def start(self, counts: Counts, known: Known) -> list[Values]:
        """Take each step's hazard to be constant, and give the step the scale at which the family gains as much."""
        others = {position: link for position, link in self.part.known(known).items() if position != self.scales[0]}
        unit_law = self.base.natural([others.get(position, 0.0) for position in self.part.positions])
        step, times = self._step_at(counts.time), self._time_in_steps(counts.time)
        hazard: Values = 0.0
        used: Values = 0.0
        log_scales: list[Array] = []
        for number, time in enumerate(times):
            on_test, span = (counts.units * time).sum(axis=-1), time.max(axis=-1)
            failures = (counts.failed * (step == number)).sum(axis=-1)
            hazard = hazard + np.where(on_test > 0, (failures + 0.3) * span / on_test, 0.0)
            before, used = used, self.base.time_at(hazard, *unit_law)
            log_scale = np.log(span / (used - before))
            log_scales.append(np.where(np.isfinite(log_scale), log_scale, log_scales[-1] if log_scales else 0.0))
        # Keep the ratios of those scales, and let the base family choose their level and its other parameters.
        exposure = sum(time * np.exp(-log_scale)[:, None] for time, log_scale in zip(times, log_scales, strict=True))
        eta = self.base.start(replace(counts, time=np.asarray(exposure), entry=None), others)
        first, *later = (eta[self.scales[0]] + self._direction * log_scale for log_scale in log_scales)
        eta[self.scales[0]] = first
        return [*eta, *later]
