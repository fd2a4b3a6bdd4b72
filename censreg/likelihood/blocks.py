"""The factors of the likelihood. Each has parameters of its own, so that each is maximised by itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from censreg.errors import Remedy
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.parametrisation import Parametrisation
from censreg.numerics import Array, Values, quiet


class Block(Protocol):
    """One term of the log-likelihood of a single sample, as a function of its own `params`.

    `source` gives the row of the user's data, of which there are `rows`, behind each row of the counts.
    """

    @property
    def names(self) -> list[str]:
        """The parameters that are estimated."""

    def loglike(self, params: Array) -> float:
        """Return the term."""

    def row_loglikes(self, params: Array, source: Array, rows: int) -> Array:
        """Share the term out over the rows of the user's data."""

    def row_scores(self, params: Array, source: Array, rows: int) -> Array:
        """Return the (rows, parameters) gradient of `row_loglikes`."""

    def hessian(self, params: Array) -> Array:
        """Return the second derivatives of the term."""


@dataclass(frozen=True)
class LifetimeBlock:
    """The lifetimes' likelihood, in the user's parameters."""

    likelihood: Likelihood
    parametrisation: Parametrisation

    @property
    def names(self) -> list[str]:
        return self.parametrisation.names

    def loglike(self, params: Array) -> float:
        return float(self.likelihood.value(self.parametrisation.beta(params)[None])[0])

    def row_loglikes(self, params: Array, source: Array, rows: int) -> Array:
        return np.bincount(source, self.likelihood.row_values(self.parametrisation.beta(params)), minlength=rows)

    def row_scores(self, params: Array, source: Array, rows: int) -> Array:
        scores = np.zeros((rows, len(params)))
        np.add.at(scores, source, self.likelihood.row_scores(self.parametrisation.beta(params)))
        return scores @ self._jacobian(params)

    def hessian(self, params: Array) -> Array:
        # With c = link(p): d2l/dp2 = (d2l/dc2 - dl/dc * p''(c) / p'(c)) / p'(c)^2.
        parametrisation = self.parametrisation
        _, score, hessian = self.likelihood.derivatives(parametrisation.beta(params)[None])
        jacobian = self._jacobian(params)
        bend = score[0] * parametrisation.relative_curvatures(params) / parametrisation.slopes(params) ** 2
        return jacobian.T @ hessian[0] @ jacobian - np.diag(bend)

    def _jacobian(self, params: Array) -> Array:
        """Return the derivative of the solver's coefficients in the parameters."""
        return np.linalg.inv(self.parametrisation.basis) / self.parametrisation.slopes(params)


@dataclass(frozen=True)
class RemovalBlock:
    """The factor p ** taken * (1 - p) ** passed of binomial removals, for (samples,) counts.

    Its maximum has a closed form. `estimates` and `variances` are (samples, len(names)), and so empty if p is held.
    """

    taken: Array
    passed: Array
    fixed: float | None = None

    #: Why a sample has no estimate, and what to do about it.
    cause = "no unit had a chance of removal, so p is not identified"

    @property
    def refusal(self) -> str:
        """The same, as an error says it."""
        return (
            "No unit had a chance of removal before the last failure, so p cannot be estimated. Hold it with "
            f"{Remedy(fixed={'p': ...})}, or leave out the scheme."
        )

    @property
    def names(self) -> list[str]:
        return ["p"] if self.fixed is None else []

    @property
    @quiet
    def probability(self) -> Array:
        """Each sample's p, as held or as estimated; NaN if no unit ever had the chance to leave."""
        if self.fixed is not None:
            return np.full(len(self.taken), self.fixed)
        return self.taken / (self.taken + self.passed)

    @property
    def estimates(self) -> Array:
        """The maximum-likelihood estimates."""
        return self.probability[:, None][:, : len(self.names)]

    @property
    @quiet
    def variances(self) -> Array:
        """The inverse of the observed information; zero where p is 0 or 1."""
        p = self.estimates
        return p * (1 - p) / (self.taken + self.passed)[:, None]

    @property
    def maximum(self) -> Array:
        """Each sample's log factor at its `probability`."""
        return self.at(self.probability)

    def at(self, p: Values) -> Array:
        """Return the log factor; `p` broadcasts against the samples."""
        return special.xlogy(self.taken, p) + special.xlog1py(self.passed, -p)

    def loglike(self, params: Array) -> float:
        return float(self.at(params[0] if self.fixed is None else self.fixed)[0])

    def row_loglikes(self, params: Array, source: Array, rows: int) -> Array:
        return np.full(rows, self.loglike(params) / rows)

    def row_scores(self, params: Array, source: Array, rows: int) -> Array:
        score = _ratio(self.taken[0], params) - _ratio(self.passed[0], 1 - params)
        return np.tile(score / rows, (rows, 1))

    def hessian(self, params: Array) -> Array:
        return -np.diag(_ratio(self.taken[0], params**2) + _ratio(self.passed[0], (1 - params) ** 2))


def _ratio(count: float, divisor: Array) -> Array:
    """Divide a count; a count of zero has no term in the likelihood, and so gives zero even over zero."""
    return count / divisor if count else np.zeros_like(divisor)
