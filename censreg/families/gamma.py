"""The gamma family."""

from __future__ import annotations

import numpy as np
from scipy import special

from censreg.families.base import Family
from censreg.numerics import Array, Operand, Values
from censreg.numerics.incomplete_gamma import log_upper_gamma
from censreg.numerics.jets import value_of
from censreg.numerics.roots import newton_in_bracket

#: The slope is approximate, so the search must go on to a miss that is this much smaller than usual.
_SHARPENING = 1e3


class Gamma(Family):
    name = "Gamma"
    survival_text = "Q(shape, t/scale), the regularised upper incomplete gamma function"
    parameters = ("shape", "scale")

    def logpdf(self, t: Values, *params: Operand) -> Operand:
        shape, scale = params
        return shape * np.log(t / scale) - t / scale - special.gammaln(shape) - np.log(t)

    def logsf(self, t: Values, *params: Operand) -> Operand:
        shape, scale = params
        return log_upper_gamma(shape, t / scale)

    def time_at(self, hazard: Values, *params: Values) -> Array:
        shape, scale = params
        hazard, shape = np.broadcast_arrays(hazard, shape)
        early = hazard < 2.2  # so far the probability of failure has digits enough, and its inverse is the quicker
        # scipy's inverses underflow in the upper tail, and lose digits in the lower tail of a large shape.
        far = ((hazard > 600) & np.isfinite(hazard)) | ((shape > 1e5) & (hazard > 0) & (hazard < 1e-4))
        x = np.empty(hazard.shape)
        x[early] = special.gammaincinv(shape[early], -np.expm1(-hazard[early]))
        x[~early] = special.gammainccinv(shape[~early], np.exp(-hazard[~early]))
        if far.any():
            x[far] = _far_quantile(hazard[far], shape[far])
        return x * scale

    def mean_after(self, hazard: Values, *params: Values) -> Array:
        shape, scale = params
        # E(T | T > t) = shape * scale * Q(shape + 1, x) / Q(shape, x), with x = t / scale.
        x = self.time_at(hazard, shape, 1.0)
        return shape * scale * np.exp(log_upper_gamma(shape + 1, x) + hazard)


def _far_quantile(hazard: Array, shape: Array) -> Array:
    """Solve for the time at scale 1, between the bounds that the tails of a gamma variable obey."""
    is_upper = hazard > 1
    exponent = np.where(is_upper, hazard, -np.log(hazard))
    distance = np.sqrt(2 * shape) * np.sqrt(exponent)
    low = np.where(is_upper, shape, shape - distance)
    high = np.where(is_upper, shape + distance + hazard, shape)

    def miss(x: Array, chosen: Array) -> tuple[Array, Array]:
        reached = -value_of(log_upper_gamma(shape[chosen], x))
        # Far out, the density is about (|x - shape| + 1) / x times the tail beyond x.
        slope = (np.abs(x - shape[chosen]) + 1) / x / np.maximum(reached, 1.0)
        return _SHARPENING * np.log(reached / hazard[chosen]), _SHARPENING * slope

    return newton_in_bracket(miss, low, high)
