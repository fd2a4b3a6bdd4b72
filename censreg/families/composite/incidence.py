"""The chance of failing by one of several competing modes within an interval: its cumulative incidence.

That is the integral, over the cumulative hazard g that the mode gains in the interval, of the system's survival. It is
taken over log g, in panels that end wherever any mode's survival has fallen noticeably.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from censreg.counts import MASKED, Counts
from censreg.families.base import Family
from censreg.families.composite.base import PANEL_HAZARDS, Composite, Part, side_by_side
from censreg.numerics import Array, Operand, Values, quiet
from censreg.numerics.jets import apply_linear, value_of
from censreg.numerics.quadrature import gauss_panels

#: Panels also end at these distances below the log of the largest gain, so that none is too long for exp(log g).
_BELOW_THE_TOP = np.array([0.0, -3.0, -7.0, -12.0, -18.0, -26.0, -36.0])


def log_incidence(
    system: Composite, number: int, lower: Values, upper: Values, eta: Sequence[Values], free: Collection[int] = ()
) -> Operand:
    """Return the log of the chance of failing in (lower, upper] by the mode `number`; a jet if any is `free`."""
    mode = system.parts[number]
    links = [np.asarray(link)[..., None] for link in eta]
    times, log_widths = _nodes(system, mode, np.asarray(lower)[..., None], np.asarray(upper)[..., None], links)
    possible = np.isfinite(log_widths)
    times = np.where(possible, times, 1.0)

    # The nodes stay where they are, and the integrand is differentiated.
    log_density = mode.evaluate(times, 1.0, 0.0, links, free)
    for other in system.parts:
        if other is not mode:
            log_density = log_density + other.evaluate(times, 0.0, 1.0, links, free)
    log_terms = log_density + np.where(possible, log_widths, -np.inf)
    top = np.fmax.reduce(value_of(log_terms), axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    terms = np.exp(log_terms - top)
    terms = np.where(value_of(terms) > 0, terms, 0.0)
    return np.log(apply_linear(lambda values: values.sum(axis=-1), terms)) + top[..., 0]


def _nodes(system: Composite, mode: Part, lower: Array, upper: Array, eta: Sequence[Array]) -> tuple[Array, Array]:
    """Return times along the last axis, and the log of the length of time for which each stands."""
    params = system.natural(eta)
    family, own = mode.family, mode.of(params)
    before = family.cumulative_hazard(lower, *own)
    gains = family.cumulative_hazard(np.minimum(system.panel_ends(lower, params), upper), *own) - before
    top = np.log(np.clip(np.fmax.reduce(gains, axis=-1, keepdims=True), 0.0, PANEL_HAZARDS[-1]))
    log_gains = np.log(gains)
    ends = side_by_side([np.where(log_gains > top - 300, np.minimum(log_gains, top), top), top + _BELOW_THE_TOP])

    # Ends beyond the interval have all become its top, and need no panels of their own.
    ends = np.sort(ends, axis=-1)[..., : (ends < top).sum(axis=-1).max(initial=1) + 1]
    log_gain, weights = gauss_panels(ends)
    times = family.time_at(before + np.exp(log_gain), *own)
    return times, np.log(weights) + log_gain - family.log_hazard(times, *own)


class Incidence(Family):
    """The defective law whose distribution function is one mode's incidence. It has the system's parameters.

    With an `age`, it is that of a unit which has reached it.
    """

    is_defective = True

    def __init__(self, system: Composite, number: int, age: float = -np.inf) -> None:
        self.system, self.number, self.age = system, number, max(age, system.origin)
        self.name, self.parameters, self.links = system.name, system.parameters, system.links
        self.support = system.support

    def cumulative_hazard(self, t: Values, *params: Values) -> Array:
        log_chance = value_of(log_incidence(self.system, self.number, self.age, t, self.links_of(params)))
        log_chance = log_chance + self.system.cumulative_hazard(np.asarray(self.age), *params)
        return -np.log1p(-np.exp(np.minimum(log_chance, 0.0)))


def mode_log_hazards(system: Composite, t: Values, params: Sequence[Values]) -> list[Array]:
    """Return the log hazard of each mode."""
    return [np.where(t > x.family.origin, x.family.log_hazard(t, *x.of(params)), -np.inf) for x in system.parts]


@quiet
def chances_of_causes(
    system: Composite, counts: Counts, params: Sequence[Values], masked_share: float = 0.0
) -> tuple[Array, Array]:
    """Return the (samples, rows, causes) chance that a failure on each row is recorded with each cause, and those.

    The causes are the modes' numbers and, if `masked_share` is above zero, `MASKED`.
    """
    log_shares = np.stack(np.broadcast_arrays(*mode_log_hazards(system, counts.time, params)), axis=-1)
    if counts.lower is not None and (in_interval := (counts.lower < counts.time) & (counts.failed > 0)).any():
        lower = counts.lower if counts.entry is None else np.maximum(counts.lower, counts.entry)
        eta = [np.broadcast_to(link, in_interval.shape)[in_interval] for link in system.links_of(params)]
        # Replicates of inspections repeat a few intervals many times over.
        table = np.column_stack([lower[in_interval], counts.time[in_interval], *eta])
        distinct, repeats = np.unique(table, axis=0, return_inverse=True)
        start, end, *links = distinct.T
        for number in range(len(system.parts)):
            log_chance = value_of(log_incidence(system, number, start, end, links))
            log_shares[in_interval, number] = log_chance[repeats.reshape(-1)]
    shares = np.nan_to_num(np.exp(log_shares - log_shares.max(axis=-1, keepdims=True)), nan=1.0)
    chances = (1 - masked_share) * shares / shares.sum(axis=-1, keepdims=True)
    causes = np.arange(len(system.parts))
    if masked_share:
        return side_by_side([chances, np.array([masked_share])]), np.append(causes, MASKED)
    return chances, causes


def draw_modes(
    system: Composite, counts: Counts, params: Sequence[Values], rng: np.random.Generator, masked_share: float = 0.0
) -> tuple[Counts, Array]:
    """Draw the causes of simulated failures. Return them with the column of `counts` behind each of theirs.

    Each cause is masked with the chance `masked_share`. Rows of several failures become a row for each cause.
    """
    chances, causes = chances_of_causes(system, counts, params, masked_share)
    drawn = rng.multinomial(counts.failed.astype(np.int64), chances)
    columns = np.arange(counts.time.shape[-1])
    if counts.lower is None and counts.failed.max(initial=0) <= 1:
        return replace(counts, mode=causes[drawn.argmax(axis=-1)]), columns

    columns = np.repeat(columns, len(causes))
    wide = counts[:, columns]
    mode = np.broadcast_to(causes, drawn.shape).reshape(wide.time.shape)
    failed = drawn.reshape(wide.time.shape).astype(float)
    return replace(wide, failed=failed, removed=wide.removed * (mode == causes[-1]), mode=mode), columns
