"""The laws of two parameters as mixtures over the rows of `GammaRows`, within which expectations have closed forms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censreg.bayes.engines.gamma_rows import GammaRows, is_doubtful
from censreg.bayes.engines.grid import QUICK
from censreg.bayes.marginals.base import LogFunction, Marginal
from censreg.bayes.marginals.closed_form import log_gamma_ratio
from censreg.numerics import Array, Values, log_sum_exp, quiet
from censreg.numerics.quadrature import REACH


@dataclass
class RowMarginal(Marginal):
    """The law of a parameter. What has no closed form in a row comes from a grid.

    Attributes
    ----------
    proper : (batch,) bool
    on_whole_grid : callable
        Returns the same law from a grid.
    retry : callable
        Takes marks on some samples, and returns their law from closer rules, each with the numbers of its samples.
    """

    mixture: GammaRows
    proper: Array
    on_whole_grid: Callable[[], Marginal]
    retry: Callable[[Array], list[tuple[Array, Marginal]]]

    accuracy = QUICK.tolerance / 10

    def _log_moment_by_row(self, power: float) -> Array:
        """Return `log_moment` within each row, as (batch, rows)."""
        raise NotImplementedError

    def _log_tilted_by_row(self, tilt: Array) -> Array | None:
        """Return `log_tilted` within each row, as (batch, rows); None if it has no closed form."""
        raise NotImplementedError

    @cached_property
    def _from_grid(self) -> Marginal:
        return self.on_whole_grid()

    def log_expect(self, log_function: LogFunction, *constants: Values) -> Array:
        return self._from_grid.log_expect(log_function, *constants)

    def sd(self) -> Array:
        return self._from_grid.sd()

    @quiet
    def log_moment(self, power: float) -> Array:
        return self._checked_sum(self._log_moment_by_row(power), lambda law, samples: law.log_moment(power))

    @quiet
    def rough_log_tilted(self, tilt: Array) -> Array:
        by_row = self._log_tilted_by_row(tilt)
        if by_row is None:
            return self._from_grid.rough_log_tilted(tilt)
        # This only guides a search, whose root `log_tilted` checks, so it skips the guard against overflow.
        return np.log(np.exp(self.mixture.log_weights + by_row).sum(axis=1))

    @quiet
    def log_tilted(self, tilt: Array) -> Array:
        by_row = self._log_tilted_by_row(tilt)
        if by_row is None:
            return self._from_grid.log_tilted(tilt)
        return self._checked_sum(by_row, lambda law, samples: law.log_tilted(tilt[samples]))

    def _log_terms(self, by_row: Array) -> Array:
        log_weights = self.mixture.log_weights
        return np.where(log_weights > -np.inf, log_weights + by_row, -np.inf)

    def _checked_sum(self, by_row: Array, read: Callable[[Marginal, Array], Array]) -> Array:
        """Average the rows' log expectations. Where that is in doubt, `read` the expectation from a closer rule."""
        terms = self._log_terms(by_row)
        total = log_sum_exp(terms)
        doubtful = ~self.mixture.settled | is_doubtful(np.exp(terms - total[:, None]))
        for samples, law in self.retry(doubtful & self.proper):
            total[samples] = np.where(doubtful[samples], read(law, samples), total[samples])
        return np.where(self.proper, total, np.nan)


@dataclass
class OtherParameter(RowMarginal):
    """The parameter that is constant along a row, with these (batch, rows) logs."""

    log_values: Array

    def __post_init__(self) -> None:
        self.log_values = np.clip(self.log_values, -REACH, REACH)
        self._reciprocals = np.exp(-self.log_values)

    def _log_moment_by_row(self, power: float) -> Array:
        return power * self.log_values

    def _log_tilted_by_row(self, tilt: Array) -> Array:
        return tilt[:, None] * self._reciprocals - self.log_values


@dataclass
class GammaMixture(RowMarginal):
    """The parameter X for which theta = X ** `power`. In each row 1/theta is gamma, with one shape for a sample."""

    power: float

    def __post_init__(self) -> None:
        # The gamma kernel in 1/theta peaks at log(theta) = log(rate / shape), with the spread 1 / sqrt(shape).
        rows = self.mixture.rows
        spread = rows.spread.min(axis=1, keepdims=True)  # the rows share it, except any that could not be evaluated
        self._shape = (self.power * spread) ** -2.0
        self._log_mean_reciprocal = -self.power * rows.centre
        self._log_rate = np.log(self._shape) - self._log_mean_reciprocal
        self._scale = np.exp(-self._log_rate)

    def _log_moment_by_row(self, power: float) -> Array:
        # E[theta ** -k] = Gamma(shape + k) / (Gamma(shape) rate ** k)
        order = -power / self.power
        return log_gamma_ratio(self._shape, order) - order * self._log_rate

    def _log_tilted_by_row(self, tilt: Array) -> Array | None:
        if self.power == 1:
            # 1/X is gamma, and the factor 1/X adds one to its shape: the gamma's moment generating function follows.
            share = np.minimum(tilt[:, None] * self._scale, 1.0)
            return self._log_mean_reciprocal - (self._shape + 1) * np.log1p(-share)
        if (tilt[self.proper] > 0).any():  # under a gamma law, exp(tilt / X) needs a negative tilt
            return np.full(self._log_rate.shape, np.inf)
        return None
