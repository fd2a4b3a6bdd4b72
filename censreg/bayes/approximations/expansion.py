"""Posterior moments to the order 1/n, from the derivatives of a log density at its peak (Lindley, 1980).

Let the density be exp(L + rho), where L peaks with the Hessian -I in the coordinates z, and rho is of order one. Then

    E[u] = u + trace(u'') / 2 + u' . drift,    where    drift = rho' + trace(L'')' / 2.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from censreg.numerics import Array
from censreg.numerics.jets import Jet, by_differences
from censreg.numerics.newton import Derivatives, Surface

#: Maps the (samples, size) coefficients of a batch to a (samples,) value.
Function: TypeAlias = Callable[[Array], Array]

#: The step of a difference, in standard errors, or in the coefficients' units where those are smaller.
_STEP = 0.02
#: The five-point rule for a slope: each shift, in steps, with its weight.
_SLOPE_RULE = ((1, 8 / 12), (-1, -8 / 12), (2, -1 / 12), (-2, 1 / 12))


def difference_steps(surface: Surface, peak: Array, cov: Array) -> Array:
    """Return the (samples, size, size) moves, as columns, that are uncorrelated under `cov` and suit differences."""
    size = peak.shape[1]
    usable = np.isfinite(cov.sum(axis=(1, 2), keepdims=True))
    sds = np.sqrt(np.where(usable[:, 0], cov.diagonal(axis1=1, axis2=2), 1.0))
    correlation = np.where(usable, cov / sds[:, :, None] / sds[:, None, :], np.eye(size))
    variances, axes = np.linalg.eigh(correlation)
    root = sds[:, :, None] * axes * np.sqrt(np.abs(variances))[:, None, :]
    widest = np.maximum((sds / surface.units(peak)).max(axis=1), 1.0)
    return np.where(usable, root * (_STEP / widest)[:, None, None], np.nan)


def derivatives_along(function: Function, beta: Array, steps: Array) -> Derivatives:
    """Differentiate a function at `beta`, in the numbers of each of the `steps` that are taken from there."""
    size = beta.shape[1]

    def moved(numbers: list[Array]) -> Array:
        return function(beta + steps @ np.array(numbers))

    jet: Jet = by_differences(moved, [0.0] * size, dict.fromkeys(range(size), 1.0))
    hessian = np.empty((len(beta), size, size))
    for (i, j), curvature in jet.second.items():
        hessian[:, i, j] = hessian[:, j, i] = curvature
    return Derivatives(np.asarray(jet.value), np.column_stack(list(jet.first.values())), hessian)


class Expansion:
    """The density exp(surface + rho) about the `peak` of the surface, where minus its Hessian has the inverse `cov`.

    Everything is NaN for a sample without a peak.
    """

    def __init__(self, surface: Surface, peak: Array, cov: Array, rho: Function) -> None:
        self.peak = peak
        self.steps = difference_steps(surface, peak, cov)
        #: The length of each sample's steps, in standard errors.
        self._length = np.sqrt((self.steps[:, 0] ** 2).sum(axis=1) / cov[:, 0, 0])
        self._third = self._third_derivatives(surface)
        self._drift = self._standardised(rho).score + np.einsum("siik->sk", self._third) / 2

    def _third_derivatives(self, surface: Surface) -> Array:
        """Difference the surface's own Hessian, giving (samples, size, size, size) derivatives in z."""
        slopes = []
        for step in np.moveaxis(self.steps, -1, 0):
            slope = sum(weight * surface.derivatives(self.peak + shift * step).hessian for shift, weight in _SLOPE_RULE)
            slopes.append(self.steps.swapaxes(1, 2) @ slope @ self.steps)
        return np.stack(slopes, axis=-1) / self._length[:, None, None, None] ** 3

    def _standardised(self, function: Function) -> Derivatives:
        """Return a function's derivatives in z."""
        value, slope, curvature = derivatives_along(function, self.peak, self.steps)
        return Derivatives(value, slope / self._length[:, None], curvature / self._length[:, None, None] ** 2)

    def _shift(self, u: Derivatives) -> Array:
        """Return E[u] - u."""
        return np.trace(u.hessian, axis1=1, axis2=2) / 2 + (u.score * self._drift).sum(axis=1)

    def mean(self, function: Function) -> Array:
        """Return E[u]."""
        u = self._standardised(function)
        return u.value + self._shift(u)

    def log_mean_exp(self, log_function: Function) -> Array:
        """Return log E[exp(g)], by the same formula for u = exp(g); NaN where that makes the expectation negative."""
        g = self._standardised(log_function)
        return g.value + np.log1p(self._shift(g) + (g.score**2).sum(axis=1) / 2)

    def draws(self, size: int, rng: np.random.Generator) -> Array:
        """Draw coefficients from a single sample's normal law about the peak."""
        standard = rng.standard_normal((size, self.peak.shape[1]))
        return self.peak + standard @ self.steps[0].T / self._length

    def variance(self, function: Function) -> Array:
        """Return the variance of u, to the first order."""
        return (self._standardised(function).score ** 2).sum(axis=1)

    def median_less_mean(self, function: Function) -> Array:
        """Return -k3 / (6 k2), by the Cornish-Fisher expansion in the cumulants k2 and k3 of u."""
        _, slope, curvature = self._standardised(function)
        from_density = np.einsum("sijk,si,sj,sk->s", self._third, slope, slope, slope)
        from_function = 3 * np.einsum("sij,si,sj->s", curvature, slope, slope)
        variance = (slope**2).sum(axis=1)
        return np.where(variance == 0, 0.0, -(from_density + from_function) / (6 * variance))
