"""Lindley's (1980) approximation: the expansion about the maximum-likelihood estimate.

It is the term in 1/n of the expectation itself, and so is the same in any coordinates. The solver's are used.
"""

from __future__ import annotations

from censreg.bayes.approximations.base import Approximation
from censreg.bayes.approximations.expansion import Expansion, Function
from censreg.likelihood.maximum import maximise
from censreg.numerics import Array


class Lindley(Approximation):
    name = "Lindley's approximation"
    lacking = "no maximum of the likelihood inside the prior's range"

    def _expand(self) -> Expansion:
        maximum = maximise(self.likelihood)
        return Expansion(self.likelihood, maximum.beta, maximum.cov, self.log_prior)

    def log_mean_exp(self, log_function: Function) -> Array:
        return self.expansion.log_mean_exp(log_function)
