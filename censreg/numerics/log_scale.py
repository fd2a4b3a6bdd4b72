"""Functions that keep their digits far out in the tails."""

from __future__ import annotations

from typing import overload

import numpy as np

from censreg.numerics.arrays import Array, Values
from censreg.numerics.jets import Jet, Operand, lift, value_of

#: exp(-NEGLIGIBLE) is below rounding error beside 1, so past it a first-order form is exact.
NEGLIGIBLE = 40.0
_LOG_HALF = -0.693


@overload
def weigh(count: Values, term: Values) -> Array: ...
@overload
def weigh(count: Values, term: Jet) -> Jet: ...
def weigh(count: Values, term: Operand) -> Operand:
    """Return `count * term`, with zero for no units even where the term is infinite."""
    if isinstance(term, Jet) and np.all(count > 0):  # which spares a pass over every derivative
        return term * count
    return np.where(count > 0, term, 0.0) * count


def log_sum_exp(values: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """Log of the sum of exponentials; scipy's own costs 100 microseconds a call."""
    top = np.max(values, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.log(np.exp(values - top).sum(axis=axis)) + np.squeeze(top, axis=axis)


@overload
def log1mexp(x: Values) -> Array: ...
@overload
def log1mexp(x: Jet) -> Jet: ...
def log1mexp(x: Operand) -> Operand:
    """Return log(1 - exp(x)) for x <= 0, by expm1 near zero and by log1p further out."""
    plain = value_of(x)
    value = np.where(plain > _LOG_HALF, np.log(-np.expm1(plain)), np.log1p(-np.exp(plain)))
    if not isinstance(x, Jet):
        return value
    complement = lift(-np.expm1(x))
    return complement.log_of(value, complement.value)


def log_power_complement(x: Operand, power: Operand) -> Operand:
    """Return log(1 - (1 - exp(-x)) ** power), the log survival of an exponentiated family."""
    # With F = (1 - exp(-x)) ** power, `exponent` is log(-log F). Far out, -log(1 - exp(-x)) is exp(-x).
    exponent = np.log(power) + np.where(x > NEGLIGIBLE, -x, np.log(-log1mexp(-x)))
    log_survival = np.where(exponent < -NEGLIGIBLE, exponent, log1mexp(-np.exp(exponent)))
    return np.where(x > 0, log_survival, 0.0)


def invert_power_complement(hazard: Values, power: Values) -> Array:
    """Return the x at which `log_power_complement` equals -hazard."""
    return -value_of(log_power_complement(hazard, 1 / power))
