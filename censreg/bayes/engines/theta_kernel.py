"""The posterior along theta, in a family with S = exp(-H/theta): a gamma kernel in 1/theta."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from censreg.bayes.priors.defaults import Given, ThetaPrior
from censreg.bayes.priors.laws import LinkPrior, PowerGamma, per_sample
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array, Values


class ThetaKernel(NamedTuple):
    """The log density `-shape * log(theta) - rate / theta` of log(theta). If `conjugate`, it includes the prior."""

    shape: Values
    log_rate: Array
    conjugate: bool


def theta_kernel(
    likelihood: Likelihood, given: Given, prior: LinkPrior, power: Values, log_exposure: Array, eta: Sequence[Array]
) -> ThetaKernel:
    """Return the likelihood's kernel, with the `prior` taken into it if that is conjugate.

    theta is the pooled parameter to the `power`, and `eta` holds the links of the other parameters.
    """
    failures = per_sample(likelihood.counts.failures, log_exposure)
    as_given = given.get(str(likelihood.family.pooled))

    if isinstance(as_given, ThetaPrior):
        log_scale: Values
        if as_given.log_scale is None:
            log_scale = log_exposure + np.log(as_given.shape / failures)
        else:
            log_scale = per_sample(as_given.log_scale, log_exposure)
        return ThetaKernel(failures + as_given.shape, np.logaddexp(log_exposure, log_scale), True)

    if isinstance(as_given, PowerGamma):
        _, log_sigma = eta
        rate = np.exp(log_exposure) + np.log(as_given.g) - as_given.b * log_sigma
        return ThetaKernel(failures + as_given.a + 1, np.log(np.maximum(rate, 0.0)), True)

    kernel = prior.kernel
    if prior.of_log_theta is not None:
        kernel, power = prior.of_log_theta.kernel, 1.0
    if kernel is not None and (kernel.rate == 0 or np.all(power == -kernel.sign)):
        shape = failures - per_sample(kernel.power, log_exposure) / power
        return ThetaKernel(shape, np.logaddexp(log_exposure, np.log(kernel.rate)), True)

    return ThetaKernel(failures, log_exposure, False)
