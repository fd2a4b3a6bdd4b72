"""Exact limits in a family S = exp(-H(t) / theta) with H known, in which H(t) is exponential with the mean theta.

If the test stops at its d-th failure, d * estimate / theta is gamma with shape d (Epstein and Sobel, 1953). An
estimated threshold uses up the first failure, and leaves the shape d - 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.numerics import Array


def has_chi_square_pivot(fit: Fit) -> bool:
    """Whether theta is all that is estimated from exact times, apart from a threshold on the first failure."""
    likelihood = fit.likelihood
    if likelihood.designs or not likelihood.counts.are_exact or likelihood.estimated(fit.family.pooled) is None:
        return False
    return likelihood.size == (1 if fit.threshold is None else 2)


def chi_square_ratios(fit: Fit, levels: Array) -> Array:
    """Return the (samples, levels) confidence limits of theta, as multiples of its estimate."""
    failures = fit.likelihood.counts.failures[:, None]
    shape = failures - (fit.likelihood.size - 1)
    return failures / special.gammainccinv(shape, levels)


def chi_square_betas(fit: Fit, levels: Array) -> Array:
    """Return (samples, levels, size) coefficients whose pooled parameter is its confidence limit at each level."""
    return _betas_at(fit, chi_square_ratios(fit, np.where(_theta_power(fit) > 0, levels, 1 - levels)))


def limits_through_theta(fit: Fit, estimands: Estimands, levels: Array, ratios_at: Callable[[Array], Array]) -> Array:
    """Return (samples, estimands, 2) limits for functions that rise, or fall, with theta.

    `ratios_at` maps levels to the limits of theta, as `chi_square_ratios` does.
    """

    def values_at(ratios: Array) -> Array:
        beta = _betas_at(fit, ratios)
        return np.stack([estimands.value(beta[:, column]) for column in range(ratios.shape[1])], axis=-1)

    low, high = np.moveaxis(values_at(np.array([[0.8, 1.25]])), -1, 0)
    values = values_at(ratios_at(np.concatenate([levels, 1 - levels])))
    return np.where((high >= low)[..., None], values[..., :2], values[..., 2:])


def _theta_power(fit: Fit) -> Array:
    family = fit.family
    return np.reshape(family.theta_power(*family.natural(fit.likelihood.eta(fit.beta))), (-1, 1))


def _betas_at(fit: Fit, ratios: Array) -> Array:
    """Return the (samples, ratios, size) coefficients at which theta is each multiple of its estimate."""
    pooled = fit.likelihood.estimated(fit.family.pooled)
    assert pooled is not None
    beta = np.repeat(fit.beta[:, None], ratios.shape[1], axis=1)
    beta[:, :, pooled.place.start] += np.log(ratios) / _theta_power(fit)
    return beta
