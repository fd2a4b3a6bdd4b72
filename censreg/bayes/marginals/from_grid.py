"""The posterior law of any function of the parameters, from a grid."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from censreg.bayes.engines.grid import Grid
from censreg.bayes.engines.nodes import UNDERFLOW
from censreg.bayes.marginals.base import LogFunction, Marginal
from censreg.bayes.marginals.estimand import Estimand
from censreg.bayes.marginals.grid_expectations import GridExpectations
from censreg.bayes.marginals.level_sets import LevelSets, rough_quantiles
from censreg.families.links import IDENTITY
from censreg.numerics import Array, Values, log_sum_exp, quiet
from censreg.numerics.quadrature import REACH

#: Below this squared coefficient of variation, raw moments would cancel.
_NARROW = 1e-4


class GridMarginal(Marginal):
    """Expectations come from `GridExpectations`, and quantiles from `LevelSets`."""

    def __init__(self, grid: Grid, estimand: Estimand) -> None:
        self.grid = grid
        self.estimand = estimand
        self.positive = estimand.link is not IDENTITY
        self.accuracy = grid.settings.tolerance / 10
        self._expectations = GridExpectations(grid, estimand)
        self._cuts_off_tails = True
        #: The strict log moments found so far, by power. The strict copy shares them.
        self._log_moments: dict[float, Array] = {}
        self._quantile_shape = grid.shape

    def strict(self) -> Marginal:
        strict = copy(self)
        strict._cuts_off_tails = False
        return strict

    def log_expect(self, log_function: LogFunction, *constants: Values) -> Array:
        return self._or_bulk(self._expectations.over_all(log_function, *constants), log_function, *constants)

    def log_moment(self, power: float) -> Array:
        def log_power(z: Array) -> Array:
            return power * z

        if power not in self._log_moments:
            self._log_moments[power] = self._expectations.over_all(log_power, is_moment=True)
        return self._or_bulk(self._log_moments[power].copy(), log_power)

    def _or_bulk(self, strict: Array, log_function: LogFunction, *constants: Values) -> Array:
        """Replace divergent log expectations by those over the bulk, unless this law is strict."""
        diverges = strict == np.inf
        if not (self._cuts_off_tails and diverges.any()):
            return strict
        bulk = self._expectations.over_bulk(log_function, *constants)
        return np.where(diverges, bulk, strict)

    def rough_log_tilted(self, tilt: Array) -> Array:
        reciprocal, log_weights = self._reciprocals
        return log_sum_exp(log_weights + tilt[:, None] * reciprocal)

    @cached_property
    def _reciprocals(self) -> tuple[Array, Array]:
        """1/X at the nodes, and the logs of their masses times that, as (batch, nodes); far nodes get no weight."""
        z, log_mass, _ = self._expectations.fine
        z = z.reshape(len(z), -1)
        log_mass = log_mass.reshape(len(z), -1)
        in_bulk = log_mass > -1.2 * self.grid.settings.depth
        return np.exp(-z), np.where(in_bulk, log_mass - z, -np.inf)

    @quiet
    def mean(self) -> Array:
        if self.positive:
            return super().mean()
        centre, spread = self._location

        def tail_diverges(side: int) -> Array:
            # The softplus is a smooth stand-in for the part of the quantity on one side of the centre.
            log_part = self.log_expect(lambda z, c, s: np.log(np.logaddexp(0, side * (z - c) / s)), centre, spread)
            return log_part == np.inf

        z, log_mass, _ = self._expectations.fine
        over_grid = np.where(log_mass > -UNDERFLOW, z * np.exp(log_mass), 0.0).sum(axis=(1, 2))
        return over_grid + np.where(tail_diverges(1), np.inf, 0.0) - np.where(tail_diverges(-1), np.inf, 0.0)

    @quiet
    def sd(self) -> Array:
        if self.positive and not (self.log_moment(2) - 2 * self.log_moment(1) < _NARROW).any():
            return super().sd()
        # The central moment is taken instead. The square of `floor` is added to it, which keeps its log smooth.
        mean = self.mean()
        _, spread = self._location
        floor = spread * mean if self.positive else spread
        value = np.exp if self.positive else np.asarray
        log_second = self.log_expect(lambda z, m, f: 2 * np.log(np.hypot(value(z) - m, f)), np.nan_to_num(mean), floor)
        variance = np.maximum(np.exp(log_second) - floor**2, 0.0)
        return np.where(np.isfinite(mean), np.sqrt(variance), np.inf)

    @cached_property
    def _location(self) -> tuple[Array, Array]:
        """A rough centre and spread of z."""
        z, log_mass, _ = self._expectations.fine
        low, middle, high = rough_quantiles(z, np.exp(log_mass), np.array([0.16, 0.5, 0.84]))
        return middle, np.maximum((high - low) / 2, 1e-15 * np.abs(middle) + 1e-300)

    @cached_property
    def _level_sets(self) -> LevelSets:
        """The linked quantity on the closest grid that a quantile has needed so far."""
        return self._level_sets_on(self._quantile_shape)

    def _level_sets_on(self, shape: tuple[int, int]) -> LevelSets:
        nodes = self.grid.with_shape(shape)
        return LevelSets(np.asarray(self.estimand.linked(nodes.eta)), nodes.mass)

    @quiet
    def quantile(self, probability: Values) -> Array:
        grid = self.grid
        level = np.broadcast_to(np.asarray(probability, dtype=float), grid.density.size)
        while True:
            linked, error = self._level_sets.quantile(level)
            # Where the quantity hardly varies along a row, the rows act as steps, and more of them are needed.
            too_few_rows = (grid.proper & np.isfinite(linked) & (error > 30 * grid.settings.tolerance)).any()
            finer = grid.finer(self._quantile_shape, (bool(too_few_rows), False))
            if finer == self._quantile_shape:
                break
            self._quantile_shape = finer
            self._level_sets = self._level_sets_on(finer)
        return np.where(grid.proper, self.estimand.link.inverse(np.clip(linked, *self._linked_range)), np.nan)

    @property
    def open_ends(self) -> tuple[Values, Values]:
        return self.estimand.link.low, self.estimand.link.high

    @cached_property
    def _linked_range(self) -> tuple[Array, Array]:
        """The ends of the support on the link scale, as far as the grids show them."""
        sparse, size = self.grid.sparse, self.grid.density.size
        on_probe = np.broadcast_to(self.estimand.linked(sparse.eta), sparse.log_mass.shape)
        seen = np.concatenate([on_probe.reshape(size, -1), self._level_sets.values.reshape(size, -1)], axis=1)
        low = np.fmin.reduce(seen, axis=1)
        high = np.fmax.reduce(seen, axis=1)
        endless = 0.8 * REACH if self.positive else 1e9 * self._level_sets.scale + np.abs(self._location[0])
        return np.where(low < -endless, -np.inf, low), np.where(high > endless, np.inf, high)

    @quiet
    def log_density(self, value: Array) -> Array:
        link = self.estimand.link
        linked = link(np.broadcast_to(value, self.grid.density.size))
        density = self._level_sets.at(linked).density
        return np.log(np.maximum(density, 0.0)) - link.log_inverse_slope(linked)
