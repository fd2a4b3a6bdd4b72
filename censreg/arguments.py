"""Checks on scalar arguments that several layers share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import TypeGuard

from censreg.errors import DataError


def whole_number(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an int, or say why it is not a count."""
    if not _is_number(value) or not math.isfinite(value) or value != int(value) or value < minimum:
        raise DataError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    if not _is_number(value) or not 0 < value < math.inf:
        raise DataError(f"{name} must be a finite number above zero, not {value!r}.")
    return float(value)


def finite_number(name: str, value: object) -> float:
    """Return `value` as a finite float."""
    if not _is_number(value) or not math.isfinite(value):
        raise DataError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is among `choices`, else list them."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def tail_levels(alpha: object, side: str = "two-sided") -> tuple[float, float]:
    """Probabilities below the lower and the upper limit of an interval that leaves out `alpha` in all."""
    if not _is_number(alpha) or not 0 < alpha < 1:
        raise DataError(f"alpha must lie between 0 and 1 (0.05 gives a 95% interval), not {alpha!r}.")
    if alpha > 0.5:
        raise DataError(f"alpha is the chance of missing. For {100 * alpha:g}% confidence, give {1 - alpha:.12g}.")
    levels = {"two-sided": (alpha / 2, 1 - alpha / 2), "lower": (alpha, 1.0), "upper": (0.0, 1 - alpha)}
    return levels[one_of("side", side, levels)]


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)
