"""Deterministic integration of a batch of posteriors with one or two parameters.

A sparse `Probe` shows whether each integral exists, and the box in which it lies. An even grid covers that box for the
trapezoid rule, and is refined until it agrees with itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censreg.bayes.engines.density import Density
from censreg.bayes.engines.nodes import Nodes, Rows
from censreg.bayes.engines.probe import Box, Probe
from censreg.numerics import Array, quiet
from censreg.numerics.quadrature import halving_errors

#: Bounds on the nodes of a grid, and on those along one coordinate. A batch shares the first among up to 16 samples.
_MOST_NODES, _MOST_ALONG_AXIS = 300_000, 5000
_MOST_REFINEMENTS = 12
_ABOUT_A_PEAK = np.array([[[-0.5, 0.0, 0.5]]])
#: The steps by which a side of the box moves out if it still holds mass.
_WIDENING = 0.7
#: An integral is refused if its halving error exceeds the first, or the share lost to rounding the second.
_MOST_ERROR, _MOST_LOST = 0.1, 1e-3


@dataclass(frozen=True)
class GridSettings:
    """The accuracy of a grid.

    Attributes
    ----------
    nodes : int
        The nodes along each coordinate, at first.
    depth : float
        How far below the peak the grid reaches, on the log scale.
    tolerance : float
        The grid is refined until dropping half its nodes changes the integral by less than this share.
    iterations : int
        The bound on each search for a peak.
    """

    nodes: int
    depth: float
    tolerance: float
    iterations: int


THOROUGH = GridSettings(nodes=65, depth=30.0, tolerance=1e-6, iterations=40)
QUICK = GridSettings(nodes=25, depth=16.0, tolerance=1e-2, iterations=8)


class Grid:
    """A normalised density on a grid.

    Attributes
    ----------
    fine : Nodes
        The even grid, which has `shape` rows and nodes.
    sparse : Nodes
        The probe's nodes, with masses on the same scale.
    proper : (batch,) bool
        Whether the integral exists, and floating point can show it.
    log_total : (batch,) float
        The log of the integral of the density.
    error : (batch,) float
        The relative change of that integral when half of the nodes are dropped; the true error is smaller.
    lost_to_rounding : (batch,) float
        The share of the integral that floating point cannot show. `error` is at least this.
    """

    @quiet
    def __init__(self, density: Density, settings: GridSettings = THOROUGH) -> None:
        self.density = density
        self.settings = settings
        self.probe = Probe(density, settings.iterations)
        self._box = self.probe.box(settings.depth, self.probe.proper)
        self.shape = (settings.nodes, settings.nodes) if density.outer_reach else (1, 2 * settings.nodes - 1)

        for _ in range(_MOST_REFINEMENTS):
            nodes = self._lay_out(self.shape, self._box)
            self.fine = nodes.normalised()
            self.lost_to_rounding = np.where(self.probe.proper, self.fine.lost_to_rounding(), 0.0)
            hopeful = self.probe.proper & (self.lost_to_rounding < _MOST_LOST)
            errors = np.where(hopeful, halving_errors(self.fine.mass), 0.0)
            wider = self._widened(self.fine.mass, hopeful)
            if wider is not None:
                self._box = wider
                continue
            finer = self.finer(self.shape, errors.max(axis=1) > settings.tolerance)
            if finer == self.shape:
                break
            self.shape = finer

        self.log_total = nodes.log_total
        self.sparse = self.probe.nodes.divided_by(self.log_total)
        self._by_shape = {self.shape: self.fine}
        self.error = np.maximum(errors.max(axis=0), self.lost_to_rounding)
        self.proper = hopeful & np.isfinite(self.log_total) & (self.error < _MOST_ERROR)

    def finer(self, shape: tuple[int, int], axes: Sequence[bool] | Array) -> tuple[int, int]:
        """Halve the spacing along the marked `axes`, if the bounds on nodes allow it."""
        rows = 2 * shape[0] - 1 if axes[0] else shape[0]
        nodes = 2 * shape[1] - 1 if axes[1] else shape[1]
        affordable = rows * nodes <= _MOST_NODES / min(self.density.size, 16) and max(rows, nodes) < _MOST_ALONG_AXIS
        return (rows, nodes) if affordable else shape

    @quiet
    def with_shape(self, shape: tuple[int, int]) -> Nodes:
        """Return an even grid over the same box, with this many rows and nodes."""
        if shape not in self._by_shape:
            self._by_shape[shape] = self._lay_out(shape, self._box).normalised()
        return self._by_shape[shape]

    @property
    def beyond_fine(self) -> Array:
        """Mark the nodes of `sparse` that `fine` does not cover."""
        return self.probe.outside(self._box)

    @cached_property
    @quiet
    def deep(self) -> Nodes:
        """A grid that goes twice as far down, to show whether a divergence lies beyond a valley."""
        shape = self.finer(self.shape, (self.shape[0] > 1, False))
        return self._lay_out(shape, self.probe.box(2 * self.settings.depth, self.proper)).normalised()

    @quiet
    def along_ridge(self, steps: Array) -> Nodes:
        """Return a few nodes about the peak of rows at (batch, rows) steps, with masses on the scale of `fine`."""
        outer, log_spacing = self.probe.outer_at(steps)
        rows = Rows.find(self.density, outer, QUICK.iterations, self.probe.guess_peaks(steps, outer))
        return Nodes.along(self.density, rows, log_spacing, _ABOUT_A_PEAK).divided_by(self.log_total)

    def _lay_out(self, shape: tuple[int, int], box: Box) -> Nodes:
        steps = even_steps(box.outer, shape[0])
        outer, log_spacing = self.probe.outer_at(steps)
        iterations = self.settings.iterations - 4  # the probe's rows give a close start
        rows = Rows.find(self.density, outer, iterations, self.probe.guess_peaks(steps, outer))
        return Nodes.along(self.density, rows, log_spacing, even_steps(box.inner, shape[1])[:, None, :])

    def _widened(self, mass: Array, samples: Array) -> Box | None:
        """Move out the sides that still hold mass for the marked samples, as a probe can miss a ridge; else None."""

        def moved_out(ends: Array, profile: Array) -> Array:
            holds_mass = (np.exp(7 - self.settings.depth) < profile[:, [0, -1]].T) & samples
            return ends + np.where(holds_mass, [[-_WIDENING], [_WIDENING]], 0.0)

        outer = self._box.outer
        if self.density.outer_reach is not None:
            furthest = self.probe.outer_steps
            outer = np.clip(moved_out(outer, mass.sum(axis=2)), furthest[:, 0], furthest[:, -1])
        wider = Box(outer, moved_out(self._box.inner, mass.sum(axis=1)))
        return wider if (np.abs(np.subtract(wider, self._box)) > 1e-9).any() else None


def even_steps(ends: Array, count: int) -> Array:
    """Return (batch, count) steps between (2, batch) ends."""
    return np.linspace(ends[0], ends[1], count, axis=1)
