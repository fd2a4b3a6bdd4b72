"""A sparse grid that reaches to the ends of floating point. It shows whether an integral exists, and where it lies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from censreg.bayes.engines.density import Density
from censreg.bayes.engines.nodes import EXHAUSTIVE, STRETCH, UNDERFLOW, Nodes, Rows, with_neighbours
from censreg.numerics import Array
from censreg.numerics.quadrature import NEGLIGIBLE, REACH, locate

#: The places of the probe's nodes along each coordinate, from one end to the other.
_PLACES = np.linspace(-1.0, 1.0, 33)
#: The steps that the probe covers evenly, about 120 spreads, before it strides out to the ends.
_EVEN_STEPS = 4.8
#: The rows whose peaks are sought in earnest at the first try.
_CENTRAL_ROWS = np.abs(_PLACES) < 0.6
#: A log density that falls by less than this from one far row to the next counts as level.
_LEVEL = 0.05
#: A log parameter this far from the data's estimate may hold no more than this share of a posterior.
_FAR_FROM_DATA, _MOST_FAR_SHARE = 300.0, 0.05


class Box(NamedTuple):
    """The first and last steps of a grid along each coordinate, each as (2, batch)."""

    outer: Array
    inner: Array


class Probe:
    """The probe of a batch of densities. `iterations` bounds the first search for each peak; a row has `nodes`.

    Attributes
    ----------
    nodes : Nodes
    outer_steps : (batch, rows) array
    inner_steps : (batch, rows, nodes) array
    proper : (batch,) bool
        Whether the density falls off within the reach of floating point.
    """

    def __init__(self, density: Density, iterations: int, nodes: int = len(_PLACES)) -> None:
        self.density = density
        self._inner_places = np.linspace(-1.0, 1.0, nodes)
        self.outer_steps = np.zeros((density.size, 1))
        if density.outer_reach is not None:
            low, high = density.outer_reach
            self._centre, self._spread = locate(
                lambda outer: Rows.find(density, outer, iterations).laplace(),
                *density.outer_guess(),
                reach=0.9 * min(-low, high),
                iterations=20 + iterations,
            )
            self.outer_steps = _steps_to_ends(self._centre - low, high - self._centre, self._spread, _PLACES)
        # Far rows seldom matter, and are slow to place. They get a full search before a posterior is refused, or if
        # the central rows do not show it falling: a row whose peak was missed could hide a divergence.
        self._lay_out(2 * iterations, None if density.outer_reach is None else _CENTRAL_ROWS)
        doubtful = ~self.proper | self._extends_past_central_rows()
        if doubtful.any() and not self.nodes.rows.conditional.exact:
            self._lay_out(EXHAUSTIVE, doubtful[:, None])

    def outer_at(self, steps: Array) -> tuple[Array, Array]:
        """Return the outer coordinate of rows at (batch, rows) steps, and the log of their spacing."""
        if self.density.outer_reach is None:
            return np.zeros((self.density.size, 1)), np.zeros((self.density.size, 1))
        scale = STRETCH * self._spread[:, None]
        spacing = scale * np.cosh(steps) * np.gradient(steps, axis=1)
        return self._centre[:, None] + scale * np.sinh(steps), np.log(spacing)

    def guess_peaks(self, steps: Array, outer: Array) -> tuple[Array, Array]:
        """Interpolate the centres and spreads of the probe's rows, for other rows at these steps and coordinates."""
        rows = self.nodes.rows
        if steps.shape[1] == 1:
            return rows.centre, rows.spread
        passed = (self.outer_steps[:, None, :] <= steps[..., None]).sum(axis=2)
        after = np.clip(passed, 1, len(_PLACES) - 1)

        def on_each_side(values: Array) -> tuple[Array, Array]:
            return np.take_along_axis(values, after - 1, axis=1), np.take_along_axis(values, after, axis=1)

        outer_before, outer_after = on_each_side(rows.outer)
        centre_before, centre_after = on_each_side(rows.centre)
        spread_before, spread_after = on_each_side(rows.spread)
        share = np.clip((outer - outer_before) / (outer_after - outer_before), 0.0, 1.0)
        centre = centre_before + share * (centre_after - centre_before)
        return centre, spread_before * (spread_after / spread_before) ** share

    def box(self, depth: float, proper: Array) -> Box:
        """Span the nodes within `depth` of the highest on the log scale, and one more on each side."""
        log_mass = self.nodes.log_mass
        matters = log_mass >= log_mass.max(axis=(1, 2), keepdims=True) - depth

        def span(marked: Array, steps: Array) -> Array:
            marked = with_neighbours(marked)
            axes = tuple(range(1, steps.ndim))
            first = np.where(marked, steps, np.inf).min(axis=axes)
            last = np.where(marked, steps, -np.inf).max(axis=axes)
            return np.array([np.where(proper, first, -1.0), np.where(proper, last, 1.0)])

        return Box(span(matters.any(axis=2), self.outer_steps), span(matters, self.inner_steps))

    def outside(self, box: Box) -> Array:
        """Mark the (batch, rows, nodes) nodes that a box does not cover."""
        first, last = box.inner[:, :, None, None]
        outside = (self.inner_steps < first) | (self.inner_steps > last)
        if self.density.outer_reach is not None:
            first, last = box.outer[:, :, None]
            outside |= ((self.outer_steps < first) | (self.outer_steps > last))[..., None]
        return outside

    def _lay_out(self, iterations: int, needed: Array | None) -> None:
        """Place the nodes, and see from them which integrals exist."""
        density, reach = self.density, self.density.inner_reach
        outer, log_spacing = self.outer_at(self.outer_steps)
        rows = Rows.find(density, outer, iterations, needed=needed)
        margin = 1e-3  # a peak on the very edge still needs nodes on both sides
        below, above = rows.centre + reach + margin, reach - rows.centre + margin
        self.inner_steps = _steps_to_ends(below, above, rows.spread, self._inner_places)
        nodes = self.nodes = Nodes.along(density, rows, log_spacing, self.inner_steps)

        at_edge = nodes.rim | (np.abs(nodes.inner) > 0.95 * reach)
        self.proper = np.where(at_edge, nodes.log_mass, -np.inf).max(axis=(1, 2)) < nodes.log_total - NEGLIGIBLE
        if density.outer_reach is not None:
            self.proper &= ~self._rises_into_blur()
            if density.is_posterior:
                self.proper &= ~self._has_level_tail() & ~self._nears_overflow()

    def _extends_past_central_rows(self) -> Array:
        """Whether, on either side, the last of the central rows is still heavy, or no lower than the one before it."""
        extends = np.zeros(self.density.size, bool)
        if self.density.outer_reach is None:
            return extends
        height = (self.nodes.log_marginal - self.nodes.log_total[:, None])[:, _CENTRAL_ROWS]
        log_share = height + self.nodes.log_spacing[:, _CENTRAL_ROWS]
        for last, before in ((0, 1), (-1, -2)):
            extends |= (log_share[:, last] > -NEGLIGIBLE / 2) | not_falling(height[:, before], height[:, last])
        return extends

    def _has_level_tail(self) -> Array:
        """Whether the outer marginal falls no faster than 1/x far out. Such a ridge diverges, however low it lies."""
        rows = self.nodes.rows
        distance = np.abs(rows.outer - self._centre[:, None])
        log_density = self.nodes.log_marginal + np.log(distance)  # of the log of the distance
        level = np.zeros(len(distance), bool)
        for far, near in ((1, 2), (-2, -3)):
            has_digits = (np.abs(log_density[:, far]) < 1e12) & ~rows.blurred[:, far] & ~rows.blurred[:, near]
            has_digits &= log_density[:, far] > self.nodes.log_total - self.density.trusted_depth
            level |= has_digits & (distance[:, near] > 20) & (log_density[:, far] > log_density[:, near] - _LEVEL)
        return level

    def _nears_overflow(self) -> Array:
        """Whether much of the mass lies hundreds of units from the data's estimate, in the log of a parameter.

        A family's formulas can break down there, before the parameter itself does, and so seem to end a level ridge.
        """
        assert self.density.outer_reach is not None
        low, high = self.density.outer_reach
        moved = self.nodes.rows.outer - self.density.outer_guess()[0][:, None]
        far_out = ((moved < -_FAR_FROM_DATA) & (low >= -REACH)) | ((moved > _FAR_FROM_DATA) & (high <= REACH))
        shares = np.exp(self.nodes.log_marginal + self.nodes.log_spacing - self.nodes.log_total[:, None])
        return np.where(far_out, shares, 0.0).sum(axis=1) > _MOST_FAR_SHARE

    def _rises_into_blur(self) -> Array:
        """Whether the outer marginal is not yet falling at the last sharp row, so that its peak may lie beyond."""
        nodes, blurred = self.nodes, self.nodes.rows.blurred
        rises = np.zeros(len(blurred), bool)
        if not blurred.any():
            return rises
        height = np.where(blurred, np.nan, nodes.log_marginal - nodes.log_total[:, None])
        last = height[:, 1:-1]
        for before, beyond in ((height[:, :-2], blurred[:, 2:]), (height[:, 2:], blurred[:, :-2])):
            rises |= (beyond & not_falling(before, last)).any(axis=1)
        return rises


def not_falling(before: Array, after: Array) -> Array:
    """Whether a normalised log density is level or rising from one row to the next, at a height that is not nothing."""
    return (after > before - _LEVEL) & (after > -UNDERFLOW)


def _steps_to_ends(below: Array, above: Array, spread: Array, places: Array) -> Array:
    """Space steps along a new last axis: closely near the peak, and widely out to these distances below and above."""
    lowest = np.arcsinh(below / (STRETCH * spread))
    highest = np.arcsinh(above / (STRETCH * spread))
    end = np.where(places < 0, lowest[..., None], highest[..., None])
    even = np.minimum(end, _EVEN_STEPS)
    return np.sign(places) * (even * np.abs(places) + (end - even) * places**4)
