"""The profile likelihood with Skovgaard's (1996) adjustment to its signed root.

With r the signed root, r* = r + log(u / r) / r. For a target with gradient g at the constrained estimate,

    u = [g' S^-1 q] * det(S) / det(i) * sqrt(det(j) / (det(J) * g' J^-1 g)).

Here q is the change in the canonical parameter phi of `Outcomes` between the two estimates; S and i are the
derivatives of phi at the constrained estimate and at the maximum; j is the observed information at the maximum; and
J is minus the Hessian of the Lagrangian. In this form no parameter need be singled out as the target.
"""

from __future__ import annotations

import numpy as np

from censreg.inference.calibration.outcomes import Outcomes
from censreg.likelihood.constrained import Target
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.profile import Points, Profile
from censreg.numerics import Array, quiet

#: The adjustment is 0 / 0 at the estimate. It is read this many standard errors away, and not trusted within half that.
_NEAREST = 0.04


class ModifiedProfile(Profile):
    """A `Profile` whose signed root is r*. The plan of each sample is number `tests[sample]` in `outcomes`."""

    tolerance = 1e-7

    @quiet
    def __init__(
        self, likelihood: Likelihood, beta: Array, target: Target, error: Array, outcomes: Outcomes, tests: Array
    ) -> None:
        super().__init__(likelihood, beta, target, error)
        self.outcomes = outcomes
        self.tests = tests
        # Many samples share a test, and so its maximum.
        _, first, repeats = np.unique(tests, return_index=True, return_inverse=True)
        phi, expected = outcomes.canonical(tests[first], beta[first])
        observed = -likelihood.take(first).derivatives(beta[first]).hessian
        self.phi = phi[repeats]
        self.log_factor = (np.linalg.slogdet(observed)[1] / 2 - np.linalg.slogdet(expected)[1])[repeats]

    def of_target(self, target: Target) -> Profile:
        return ModifiedProfile(self.likelihood, self.beta, target, self.error, self.outcomes, self.tests)

    def adjustment_at_estimate(self) -> Array:
        samples = np.arange(len(self.beta))
        beside = self.near(samples, self.estimate + _NEAREST * self.error, self.error, self.beta)
        return np.nan_to_num(self.adjustment(samples, beside))

    def adjustment(self, samples: Array, points: Points) -> Array:
        likelihood = self.likelihood.take(samples)
        root = np.sign(points.value - self.estimate[samples]) * np.sqrt(points.fall)
        phi, slopes = self.outcomes.canonical(self.tests[samples], points.beta)

        _, score, hessian = likelihood.derivatives(points.beta)
        _, gradient, curvature = self.target.take(samples).derivatives(likelihood, points.beta)
        # At a constrained maximum the score is the Lagrange multiplier times the gradient of the target.
        units = likelihood.units(points.beta)
        multiplier = (score * gradient * units**2).sum(axis=1) / ((gradient * units) ** 2).sum(axis=1)
        lagrangian = hessian - multiplier[:, None, None] * curvature

        sign_above, log_above = _bordered(slopes, phi - self.phi[samples], gradient)
        sign_below, log_below = _bordered(-lagrangian, gradient, gradient)
        log_u = log_above - log_below / 2 + self.log_factor[samples]
        adjustment = (log_u - np.log(np.abs(root))) / root

        regular = points.peaked & (sign_above == np.sign(root)) & (sign_below > 0) & np.isfinite(adjustment)
        return np.where(regular & (np.abs(root) > _NEAREST / 2), adjustment, np.nan)


def _bordered(matrix: Array, column: Array, row: Array) -> tuple[Array, Array]:
    """Return the sign and the log of det(matrix) * row' matrix^-1 column, which exists even if the inverse does not."""
    samples, size = column.shape
    whole = np.zeros((samples, size + 1, size + 1))
    whole[:, :size, :size] = matrix
    whole[:, :size, size] = column
    whole[:, size, :size] = -row
    return np.linalg.slogdet(whole)
