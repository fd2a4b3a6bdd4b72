"""Carry a prior on the theta of S = exp(-H/theta) to the parameter of which theta is a power."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censreg.bayes.priors.laws import FLAT_IN_LINK, GammaKernel, LinkPrior, kernel_prior, link_prior
from censreg.errors import DataError, Remedy
from censreg.families.base import Family
from censreg.families.links import LOG
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array


def carried_from_theta(likelihood: Likelihood, prior: object) -> LinkPrior:
    """Return the prior of the pooled parameter under which theta has `prior`, independently of the others."""
    of_log_theta = link_prior("theta", prior, LOG)
    of_log_theta = replace(of_log_theta, text=f"theta is {of_log_theta.text}")
    power = known_power(likelihood)
    if power is not None:
        return _of_root(of_log_theta, power)

    pooled = likelihood.family.pooled
    if likelihood.designs or np.isfinite([of_log_theta.low, of_log_theta.high]).any():
        raise DataError(
            f"theta is {pooled} to an unknown power, so its prior must cover all positive values, and the model can "
            f"have no covariates. Use an inverse gamma, hold the power with {Remedy(fixed=...)}, or give the prior to "
            f"{pooled}."
        )
    flat = kernel_prior(*FLAT_IN_LINK, of_log_theta.text)
    return replace(flat, proper=of_log_theta.proper, of_log_theta=of_log_theta)


def coupling(family: Family, of_log_theta: LinkPrior, eta: Sequence[Array]) -> Array:
    """Return the log prior density of the pooled parameter's link, given the power to which it is raised."""
    power = family.theta_power(*family.natural(eta))
    return of_log_theta.log_density(family.log_theta(eta)) + np.log(np.abs(power))


def known_power(likelihood: Likelihood) -> float | None:
    """Return the power of the pooled parameter in theta, or None if it changes with a free parameter."""
    family = likelihood.family
    two_trials = np.array([0.0, 1.0])
    eta = [likelihood.fixed.get(position, two_trials) for position in range(len(family.parameters))]
    powers = np.ravel(family.theta_power(*family.natural(eta)))
    return float(powers[0]) if np.ptp(powers) == 0 else None


def _of_root(prior: LinkPrior, power: float) -> LinkPrior:
    """Change the variable from log(theta) to log(theta) / power."""
    low, high = sorted([prior.low / power, prior.high / power])
    kernel = prior.kernel
    return replace(
        prior,
        log_density=lambda link: prior.log_density(power * link),
        low=low,
        high=high,
        centre=None if prior.centre is None else prior.centre / power,
        spread=None if prior.spread is None else prior.spread / abs(power),
        kernel=None if kernel is None else GammaKernel(kernel.power * power, kernel.rate, kernel.sign * power),
    )
