"""Chebyshev interpolation, for a costly smooth function that is wanted at many points in each of many rows."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from censreg.numerics.arrays import Array, Values

_POINTS = chebyshev.chebpts1(16)
_DEGREE = len(_POINTS) - 1
_VALUES_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
_VALUES_TO_POWERS = np.linalg.inv(polynomial.polyvander(_POINTS, _DEGREE))


class RowInterpolation:
    """Interpolation at (rows, many) points x, from a few `knots` that span each row."""

    def __init__(self, x: Array, least_half_range: Values) -> None:
        low = x.min(axis=1, keepdims=True)
        high = x.max(axis=1, keepdims=True)
        middle = (low + high) / 2
        half_range = np.maximum((high - low) / 2, least_half_range)
        self.knots = middle + half_range * _POINTS
        self._places = (x - middle) / half_range

    def from_values(self, at_knots: Array) -> tuple[Array, Array]:
        """Return the function at x, and the (rows,) size of its last two terms, which estimates the error."""
        # Horner's rule, in place, is several times as quick as Clenshaw's, and at this degree it keeps ten digits.
        coefficients = at_knots @ _VALUES_TO_POWERS.T
        values = np.zeros(self._places.shape)
        for power in range(_DEGREE, -1, -1):
            values *= self._places
            values += coefficients[:, power, None]
        last_terms = at_knots @ _VALUES_TO_CHEBYSHEV[-2:].T
        return values, np.abs(last_terms).sum(axis=1)
