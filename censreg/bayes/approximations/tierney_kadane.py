"""Tierney and Kadane's (1986) approximation: Laplace's method for the numerator and the denominator of an expectation.

Unlike Lindley's, it depends on the coordinates. As in the papers that use it, they are the parameters' own: each
integrand is a density of those. The search for its peak runs on the link scale, which moves neither peak nor height.

The mean of a function that can be negative is the slope of its approximate moment generating function, which equals
the expansion about the posterior mode.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from censreg.bayes.approximations.base import Approximation
from censreg.bayes.approximations.expansion import Expansion, Function, derivatives_along, difference_steps
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.maximum import maximise
from censreg.numerics import Array
from censreg.numerics.newton import Derivatives, Peak, newton

_MOST_ITERATIONS = 60
#: Before the mode is known, differences assume standard errors of this many units.
_ROUGH_ERROR = 0.2


class TierneyKadane(Approximation):
    name = "Tierney and Kadane's approximation"
    lacking = "no posterior mode inside the prior's range"

    def _log_jacobian(self, beta: Array) -> Array:
        """Return the log of the volume that a unit of the links takes up in the parameters."""
        parametrisation = self.objective.parametrisation
        linked = parametrisation.coefficients(beta).T
        return np.sum(
            [link.log_inverse_slope(x) for link, x in zip(parametrisation.links, linked, strict=True)], axis=0
        )

    def _log_prior_of_parameters(self, beta: Array) -> Array:
        return self.log_prior(beta) - self._log_jacobian(beta)

    def _expand(self) -> Expansion:
        start = self._start()
        errors = _ROUGH_ERROR * self.likelihood.units(start)
        rough_steps = difference_steps(self.likelihood, start, errors[:, :, None] ** 2 * np.eye(self.likelihood.size))
        rough = _Integrand.of(self.likelihood, self._log_prior_of_parameters, start, rough_steps).climb()

        self._steps = difference_steps(self.likelihood, rough.beta, rough.cov)
        posterior = _Integrand.of(self.likelihood, self._log_prior_of_parameters, rough.beta, self._steps)
        mode = posterior.climb()
        self._log_evidence = self._laplace(mode)
        return Expansion(posterior, mode.beta, mode.cov, self._log_jacobian)

    def _start(self) -> Array:
        """Take the maximum-likelihood estimate, else the family's rough one, else the centres of the priors."""
        likelihood = self.likelihood
        counts = likelihood.counts.without_intervals(likelihood.family.origin)
        rough = likelihood.coefficients(likelihood.family.start(counts, likelihood.fixed))
        centres = [np.zeros(len(likelihood)) + (0.0 if x.centre is None else x.centre) for x in self._prior.priors]
        start = np.linalg.solve(self._prior.functions, np.array(centres)).T
        for better in (rough, maximise(likelihood).beta):
            usable = self.is_allowed(better) & np.isfinite(likelihood.value(better))
            start = np.where(usable[:, None], better, start)
        return start

    def _laplace(self, peak: Peak) -> Array:
        """Return the log of an integral by Laplace's method, but for a constant."""
        log_volume = np.linalg.slogdet(np.nan_to_num(peak.cov))[1] / 2 + self._log_jacobian(peak.beta)
        return np.where(self.is_allowed(peak.beta), peak.value + log_volume, np.nan)

    def log_mean_exp(self, log_function: Function) -> Array:
        def log_factor(beta: Array) -> Array:
            return self._log_prior_of_parameters(beta) + log_function(beta)

        numerator = _Integrand.of(self.likelihood, log_factor, self.expansion.peak, self._steps)
        return self._laplace(numerator.climb()) - self._log_evidence


@dataclass(frozen=True)
class _Integrand:
    """The log-likelihood plus `log_factor`, as a surface for Newton's method.

    `log_factor` takes the whole batch, of which the surface has kept `samples`; the others stay at their `start`.
    """

    likelihood: Likelihood
    log_factor: Function
    start: Array
    steps: Array
    samples: Array

    @classmethod
    def of(cls, likelihood: Likelihood, log_factor: Function, start: Array, steps: Array) -> _Integrand:
        return cls(likelihood, log_factor, start, steps, np.arange(len(start)))

    def climb(self) -> Peak:
        """Find the peak; NaN where there is none."""
        peak = newton(self, self.start, _MOST_ITERATIONS)
        lost = ~peak.converged
        peak.beta[lost] = peak.cov[lost] = np.nan
        return peak

    def take(self, samples: Array) -> _Integrand:
        return replace(self, likelihood=self.likelihood.take(samples), samples=self.samples[samples])

    def units(self, beta: Array) -> Array:
        return self.likelihood.units(beta)

    def _factor(self, beta: Array) -> Array:
        whole = self.start.copy()
        whole[self.samples] = beta
        return self.log_factor(whole)[self.samples]

    def value(self, beta: Array) -> Array:
        return self.likelihood.value(beta) + self._factor(beta)

    def derivatives(self, beta: Array) -> Derivatives:
        steps = self.steps[self.samples]
        factor = derivatives_along(self._factor, beta, steps)
        to_steps = np.linalg.inv(np.where(np.isnan(steps), np.eye(beta.shape[1]), steps))
        value, score, hessian = self.likelihood.derivatives(beta)
        return Derivatives(
            value + factor.value,
            score + (factor.score[:, None] @ to_steps)[:, 0],
            hessian + to_steps.swapaxes(1, 2) @ factor.hessian @ to_steps,
        )
