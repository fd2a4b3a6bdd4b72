"""The prior density of a single parameter, on its own scale, for plots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from censreg.bayes.priors.defaults import ThetaPrior
from censreg.bayes.priors.laws import Flat, LinkPrior, PowerGamma, Reciprocal, is_proper
from censreg.bayes.priors.scipy_laws import is_continuous
from censreg.families.links import Link
from censreg.numerics import Array


class Curve(NamedTuple):
    """A density at some values. Unless it is `normalised`, it is known only up to a constant."""

    density: Array
    normalised: bool


def prior_curve(name: str, given: object, default: LinkPrior | None, link: Link, values: Array) -> Curve | None:
    """Return the density of the prior `given` or else of the `default`, which for a plan's p is None.

    The result is None if the parameter has no prior of its own.
    """
    if is_continuous(given):
        return Curve(given.pdf(values), normalised=True)  # type: ignore[attr-defined]
    if isinstance(given, PowerGamma):
        return Curve(_power_gamma_marginal(given, name, values), normalised=False)
    if isinstance(given, Flat):
        return Curve(np.ones_like(values), normalised=False)
    if isinstance(given, Reciprocal):
        return Curve(1 / values, normalised=False)
    if default is None:  # beta(0.5, 0.5)
        return Curve(1 / (np.pi * np.sqrt(values * (1 - values))), normalised=True)
    if isinstance(given, ThetaPrior) or default.at_mean_covariates or default.is_shared:
        return None
    linked = link(values)
    log_density = default.log_density(linked[None])[0] - link.log_inverse_slope(linked)
    if default.spread is None:
        return Curve(np.exp(log_density - log_density.max()), normalised=False)
    # A proper default is normal in the link.
    return Curve(np.exp(log_density) / (np.sqrt(2 * np.pi) * default.spread), normalised=True)


def _power_gamma_marginal(prior: PowerGamma, name: str, x: Array) -> Array:
    """Return the marginal density up to a constant or, where that does not exist, the parameter's own factor."""
    a, b, g, h = prior.a, prior.b, prior.g, prior.h
    if not is_proper(prior):
        return x**a * g**-x if name == "alpha" else (x < h) / x
    if name == "alpha":
        return x ** (a - 1) * (g / h**b) ** -x
    return np.where(x < h, (np.log(g) - b * np.log(x)) ** -(a + 1) / x, 0.0)
