"""The posterior law of one quantity, for a batch of posteriors: what losses and intervals are computed from."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censreg.numerics import Array, Values, quiet
from censreg.numerics.quadrature import REACH
from censreg.prediction.laws import Law

#: The log of a function of z, the log of a positive quantity or else the quantity, and of some constants.
LogFunction = Callable[..., Array]


class Evaluation(NamedTuple):
    """Values computed from expectations, and marks on those for which a divergent far tail was cut off."""

    value: Array
    cut_off: Array


class Marginal(Law):
    """A `Law` with expectations. Subclasses override those that have closed forms.

    An expectation that does not exist is inf, with one exception. It may diverge only in a region so improbable that
    cutting the tail off anywhere over many decades gives the same digits. A numerical law then returns those digits;
    `strict` does not, and `evaluate` tells the two apart.
    """

    #: Whether the quantity is positive.
    positive = True
    #: The relative accuracy to expect of an expectation.
    accuracy = 1e-7

    def log_expect(self, log_function: LogFunction, *constants: Values) -> Array:
        """Return log E[exp(log_function(z, *constants))], where z is the log of a positive quantity, else itself.

        Each constant is a number or a (batch,) array, and reaches `log_function` shaped to broadcast against z.
        """
        raise NotImplementedError

    def strict(self) -> Marginal:
        """Return the same law, but with every divergent expectation inf, however remote the cause."""
        return self

    def evaluate(self, read: Callable[[Marginal], Array]) -> Evaluation:
        """Return `read(self)`, and mark the values that are finite only because a far tail was cut off."""
        strict = self.strict()
        value = read(strict)
        diverges = ~np.isfinite(value)
        if strict is not self and diverges.any():
            value = read(self)
        return Evaluation(value, diverges & np.isfinite(value))

    def checked(self, estimates: Array) -> Array:
        """Return Bayes estimates as they are. An approximate law marks those that cannot be right."""
        return estimates

    def log_moment(self, power: float) -> Array:
        """Return log E[X ** power], for a positive quantity."""
        return self.log_expect(lambda z: power * z)

    def log_mgf(self, slope: float) -> Array:
        """Return log E[exp(slope X)]."""
        value = np.exp if self.positive else np.asarray
        return self.log_expect(lambda z: slope * value(z))

    def log_tilted(self, tilt: Array) -> Array:
        """Return log E[exp(tilt / X) / X], for a positive quantity."""
        return self.log_expect(lambda z, c: c * np.exp(-z) - z, tilt)

    def rough_log_tilted(self, tilt: Array) -> Array:
        """Return `log_tilted`, or something quicker that leaves the tails unchecked."""
        return self.log_tilted(tilt)

    @quiet
    def mean(self) -> Array:
        """Return the mean. A quantity that can be negative must override this, and `sd`."""
        return np.exp(self.log_moment(1))

    @quiet
    def sd(self) -> Array:
        """Return the standard deviation."""
        first = self.log_moment(1)
        second = self.log_moment(2)
        relative_variance = np.maximum(np.expm1(second - 2 * first), 0)
        return np.where(second < np.inf, np.exp(first) * np.sqrt(relative_variance), np.inf)


def grows_at_cap(z: Array, log_function: LogFunction, *constants: Values) -> Array:
    """Mark the logs that are capped at the edge of floating point, if the function is still growing there."""
    capped = np.abs(z) >= REACH
    if not capped.any():
        return capped
    levels_off = log_function(z, *constants) <= log_function(0.99 * z, *constants) + 1e-6
    return capped & ~levels_off
