"""Expectations of functions of one quantity, from a grid, and the tests of whether they exist."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censreg.bayes.engines.density import TiltedDensity
from censreg.bayes.engines.grid import Grid
from censreg.bayes.engines.nodes import Nodes, with_neighbours
from censreg.bayes.marginals.base import LogFunction, grows_at_cap
from censreg.bayes.marginals.estimand import Estimand
from censreg.families.links import IDENTITY
from censreg.numerics import Array, Values, log_sum_exp, quiet
from censreg.numerics.quadrature import halving_errors

#: On the log scale, a term this far below an expectation is no sign that it diverges.
_HARMLESS = 16.0
#: The width, in log posterior mass, of the bands in which a far tail is examined; and how many make the bulk.
_BAND_WIDTH, _BULK_BANDS = 4, 3
_ZOOMS, _ROWS_IN_A_ZOOM = 2, 33
#: A moment comes from a remote tail if the nodes of less than this log mass raise its log by this much.
_LEAST_IN_THE_BULK, _FROM_THE_TAIL = -25.0, 7.0


class WeightedValues(NamedTuple):
    """The `z` of a quantity and the log masses, as (batch, rows, nodes), with marks on the (rows, nodes) rim."""

    z: Array
    log_mass: Array
    rim: Array


class GridExpectations:
    """Expectations are sums over the grid, unless the function moves the mass; then it gets a grid of its own.

    Functions and their constants are those of `Marginal.log_expect`.
    """

    def __init__(self, grid: Grid, estimand: Estimand) -> None:
        self.grid = grid
        self.estimand = estimand

    @cached_property
    def fine(self) -> WeightedValues:
        """The quantity on the even grid."""
        return self._values(self.grid.fine, self.grid.fine.log_mass)

    @cached_property
    def _far(self) -> WeightedValues:
        """The quantity at the probe's nodes beyond the even grid, and on its rim."""
        sparse = self.grid.sparse
        return self._values(sparse, np.where(self.grid.beyond_fine | sparse.rim, sparse.log_mass, -np.inf))

    def _values(self, nodes: Nodes, log_mass: Array) -> WeightedValues:
        """Evaluate the quantity, and sum out the inner axis if it does not vary along that."""
        z = self.estimand.z(nodes.eta)
        if z.ndim == 3 and z.shape[2] > 1:
            return WeightedValues(z, log_mass, nodes.rim)
        by_row = log_sum_exp(log_mass)[..., None]
        return WeightedValues(np.broadcast_to(z, by_row.shape), by_row, nodes.rim[:, 1:2])

    def _columns(self, constants: Sequence[Values]) -> list[Array]:
        return [np.broadcast_to(constant, self.grid.density.size)[:, None, None] for constant in constants]

    def _overflows(self, z: Array, log_function: LogFunction, columns: Sequence[Array]) -> Array:
        """Mark the nodes at which the quantity is beyond floating point, and the function is still growing."""
        if self.estimand.link is IDENTITY:
            return np.zeros(z.shape, bool)
        return grows_at_cap(z, log_function, *columns)

    @quiet
    def over_all(self, log_function: LogFunction, *constants: Values, is_moment: bool = False) -> Array:
        """Return the log expectation; inf if it diverges anywhere, and NaN where there is no posterior."""
        grid, fine, far = self.grid, self.fine, self._far
        columns = self._columns(constants)
        terms = _log_terms(fine.log_mass, log_function(fine.z, *columns))
        top = terms.max(axis=(1, 2))
        shares = np.exp(terms - top[:, None, None])
        total = shares.sum(axis=(1, 2))
        result = top + np.log(total)

        far_terms = _log_terms(far.log_mass, log_function(far.z, *columns))
        largest_far = far_terms.max(axis=(1, 2))
        level = np.maximum(result, largest_far)
        # On the probe's rim a bounded function may have a share too, but none far above the rim's own probability.
        allowed_on_rim = np.maximum(-_HARMLESS, _largest(far.log_mass, far.rim) + 5)
        diverges = (level == np.inf) | (_largest(far_terms, far.rim) - level > allowed_on_rim)
        diverges |= _largest(terms, self._overflows(fine.z, log_function, columns)) > level - _HARMLESS
        diverges |= _largest(far_terms, self._overflows(far.z, log_function, columns)) > level - _HARMLESS

        if grid.density.outer_reach is not None and ((largest_far > result) & ~diverges & grid.proper).any():
            diverges |= (largest_far > result) & self._rises_into_overflow(far_terms, log_function, columns)

        # The grid was laid out for the posterior. It fails a function that moves the mass away, or narrows it.
        tolerance = grid.settings.tolerance
        log_slack = np.log(tolerance) - 4
        moved = largest_far > result + log_slack
        moved |= shares[:, fine.rim].max(axis=1, initial=0.0) > total * np.exp(log_slack)
        moved |= halving_errors(shares).max(axis=0) > total * np.maximum(tolerance**0.7, 10 * grid.error)

        # A mean of 1e50 says only where the prior happens to end. Seen in time, it spares a grid that refines in vain.
        ceiling = np.full(len(result), np.inf)
        if is_moment and grid.density.has_arbitrary_tails:
            ceiling = log_sum_exp(np.where(fine.log_mass > _LEAST_IN_THE_BULK, terms, -np.inf), (1, 2)) + _FROM_THE_TAIL
        diverges |= level > ceiling
        again = np.flatnonzero(moved & ~diverges & grid.proper)
        if len(again):
            result[again] = self._on_own_grid(again, log_function, [column[again] for column in columns])
        result[diverges | (result > ceiling)] = np.inf
        return np.where(grid.proper, result, np.nan)

    def _rises_into_overflow(self, terms: Array, log_function: LogFunction, columns: Sequence[Array]) -> Array:
        """Close in on the largest of the probe's `terms`, and see if the quantity overflows there.

        A grid of its own would find the same, but only after refining in vain.
        """
        steps = self.grid.probe.outer_steps
        for _ in range(_ZOOMS):
            largest = terms.max(axis=2).argmax(axis=1)[:, None]
            beside = np.take_along_axis(steps, np.clip(largest + np.array([-1, 1]), 0, steps.shape[1] - 1), axis=1)
            steps = np.linspace(beside[:, 0], beside[:, 1], _ROWS_IN_A_ZOOM, axis=1)
            ridge = self.grid.along_ridge(steps)
            z = np.broadcast_to(self.estimand.z(ridge.eta), ridge.log_mass.shape)
            terms = _log_terms(ridge.log_mass, log_function(z, *columns))
        return _largest(terms, self._overflows(z, log_function, columns)) > terms.max(axis=(1, 2)) - _HARMLESS

    def _on_own_grid(self, samples: Array, log_function: LogFunction, columns: Sequence[Array]) -> Array:
        """Integrate the posterior times the function afresh, for some of the samples."""
        estimand = self.estimand
        density = TiltedDensity(self.grid.density.take(samples), lambda eta: log_function(estimand.z(eta), *columns))
        own = Grid(density, self.grid.settings)
        overflows = self._overflows(estimand.z(own.fine.eta), log_function, columns)
        diverges = ~own.proper | (_largest(own.fine.log_mass, overflows) > -_HARMLESS)
        return np.where(diverges, np.inf, own.log_total - self.grid.log_total[samples])

    @quiet
    def over_bulk(self, log_function: LogFunction, *constants: Values) -> Array:
        """Return the log expectation with the tail cut off in a valley that adds nothing; inf if there is none.

        The terms are added up in bands of falling posterior mass. A valley is two bands in a row that add next to
        nothing, while the sum is still close to that of the bulk.
        """
        nodes, settings, size = self.grid.deep, self.grid.settings, self.grid.density.size
        columns = self._columns(constants)
        z = self.estimand.z(nodes.eta)
        # Where floating point ends the terms are unknown, which must not pass for a valley.
        unknown = self._overflows(z, log_function, columns) | with_neighbours(nodes.rows.blurred)[..., None]
        terms = np.where(
            unknown & (nodes.log_mass > -np.inf), np.inf, _log_terms(nodes.log_mass, log_function(z, *columns))
        )

        bands = int(2 * settings.depth) // _BAND_WIDTH  # one more holds all that lies deeper
        depth = nodes.log_mass.max(axis=(1, 2), keepdims=True) - nodes.log_mass
        band = np.fmin(depth // _BAND_WIDTH, bands).astype(int)
        top = np.where(band < _BULK_BANDS, terms, -np.inf).max(axis=(1, 2))
        samples = np.arange(size)
        bins = band + samples[:, None, None] * (bands + 1)
        sums = np.bincount(bins.ravel(), np.exp(terms - top[:, None, None]).ravel(), size * (bands + 1))
        sums = sums.reshape(size, -1)[:, :bands]

        running = np.cumsum(sums, axis=1)
        bulk = running[:, _BULK_BANDS - 1, None]
        running = running[:, _BULK_BANDS:]
        added = (sums[:, _BULK_BANDS:] + sums[:, _BULK_BANDS - 1 : -1]) / bulk
        added = np.where(running < 1.5 * bulk, added, np.inf)
        valley = added.argmin(axis=1)
        deep_enough = added[samples, valley] < min(settings.tolerance, 1e-3)
        return np.where(deep_enough, top + np.log(running[samples, valley]), np.inf)


def _log_terms(log_mass: Array, log_values: Array) -> Array:
    """Add, leaving out the nodes without mass and those where the function is undefined."""
    terms = log_mass + log_values
    return np.where(np.isnan(terms), -np.inf, terms)


def _largest(terms: Array, marked: Array) -> Array:
    """Return each sample's largest marked term."""
    if not marked.any():
        return np.full(len(terms), -np.inf)
    return np.where(marked, terms, -np.inf).max(axis=(1, 2))
