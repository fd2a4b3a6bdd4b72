"""The log density and the log survival, from a density and a distribution function as papers print them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from censreg.families.custom.definition import Formula
from censreg.numerics import Array, Operand, Values, chunks
from censreg.numerics.jets import apply_linear, value_of

#: Beyond this cumulative hazard the survival is below 1e-8, and 1 - cdf has lost half of its digits.
TRUSTED_HAZARD_OF_A_CDF = float(-np.log(1e-8))
#: Below this survival, the integral of the density is more exact than 1 - cdf.
_TAIL = 1e-6
_ROUNDING = 1e-14
_VALUES_AT_A_TIME = 200_000

# The exp-sinh rule of Takahasi and Mori on (0, inf), which suits both an exponential tail and a power.
_STEPS = np.arange(-3.5, 4.6, 0.1)
_DISTANCES = np.exp(np.pi / 2 * np.sinh(_STEPS))
_WEIGHTS = 0.1 * np.pi / 2 * np.cosh(_STEPS) * _DISTANCES


@dataclass(frozen=True)
class LogDensity:
    """The log of `pdf`."""

    pdf: Formula

    def __call__(self, t: Values, *params: Operand) -> Array:
        return np.log(self.pdf(t, *params))


@dataclass(frozen=True)
class LogSurvival:
    """The log of 1 - `cdf`; in the tail, where that difference cancels, the log of the density's integral."""

    cdf: Formula
    logpdf: Formula

    def __call__(self, t: Values, *params: Operand) -> Operand:
        failed = self.cdf(t, *params)
        log_survival = np.where(failed >= 1, -np.inf, np.log1p(-failed))  # rounding can take a cdf past 1
        far = np.array(value_of(failed) > 1 - _TAIL)
        if not far.any():
            return log_survival
        far &= np.isfinite(self.logpdf(t, *map(value_of, params)))

        def in_the_tail(values: Array) -> Array:
            return np.broadcast_to(values, far.shape)[far][:, None]

        def in_place(values: Array) -> Array:
            whole = np.zeros(far.shape)
            whole[far] = values
            return whole

        tail = self._log_integral(in_the_tail(value_of(t)), [apply_linear(in_the_tail, x) for x in params])
        tail = apply_linear(in_place, tail)
        # The density may cancel too. Its integral must agree with whatever digits the difference has left.
        difference = 1 - value_of(failed)
        agrees = np.abs(np.exp(value_of(tail)) - difference) < _ROUNDING + 1e-6 * difference
        return np.where(far & agrees, tail, log_survival)

    def _log_integral(self, t: Array, params: Sequence[Operand]) -> Operand:
        """Integrate the density from the (points, 1) times on, in units of the length over which it falls there."""
        plain = [value_of(x) for x in params]
        at_start = self.logpdf(t, *plain)
        nudge = 1e-7 * np.abs(t)
        length = nudge / np.abs(at_start - self.logpdf(t + nudge, *plain))
        total: Operand = 0.0
        for nodes in chunks(len(_DISTANCES), _VALUES_AT_A_TIME // max(len(t), 1)):
            terms = np.exp(self.logpdf(t + length * _DISTANCES[nodes], *params) - at_start) * _WEIGHTS[nodes]
            total = total + apply_linear(_sum_of_finite, terms)
        return np.log(total) + (at_start + np.log(length))[:, 0]


def _sum_of_finite(terms: Array) -> Array:
    """Sum over the nodes. Far beyond its mass a printed density overflows, as inf times zero."""
    return np.where(np.isfinite(terms), terms, 0.0).sum(axis=-1)
