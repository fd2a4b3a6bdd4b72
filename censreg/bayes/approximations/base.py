"""What the approximations share: an engine that gives expectations and a median, and no more."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from censreg.bayes.approximations.expansion import Expansion, Function
from censreg.bayes.engines.base import Engine
from censreg.bayes.marginals.base import LogFunction, Marginal
from censreg.bayes.marginals.estimand import Estimand, log_or_value
from censreg.bayes.priors.defaults import Given
from censreg.bayes.priors.regression import RegressionPrior
from censreg.bayes.priors.theta import coupling
from censreg.errors import DataError
from censreg.families.links import IDENTITY, Link
from censreg.likelihood.likelihood import Designs
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, Values, quiet


class Approximation(Engine):
    """An approximation about a smooth peak, for a batch of samples. `proper` marks those that have one.

    A subclass finds that peak in `_expand`, and supplies `log_mean_exp`.
    """

    #: What a sample that is not `proper` lacks.
    lacking: str

    @quiet
    def __init__(self, objective: Objective, given: Given) -> None:
        self.objective = objective
        self.likelihood = objective.likelihood
        edge = self.likelihood.edge
        if edge is not None and self.likelihood.family.support.peaks_on_edge:
            raise DataError(
                f"{self.name} needs a smooth peak, and the likelihood rises with {edge.name} up to the first "
                f"failure. Hold {edge.name} with fixed=, or leave out approximation= for the exact estimate."
            )
        self._prior = RegressionPrior(objective, given)
        self.expansion = self._expand()
        self.proper = self.is_allowed(self.expansion.peak)

    def _expand(self) -> Expansion:
        raise NotImplementedError

    def log_mean_exp(self, log_function: Function) -> Array:
        """Return log E[exp(log_function)]; NaN where the approximation breaks down."""
        raise NotImplementedError

    def mean(self, function: Function) -> Array:
        """Return the mean of a function that can be negative."""
        return self.expansion.mean(function)

    def log_prior(self, beta: Array) -> Array:
        """Return each sample's log prior density of its coefficients, continued beyond the prior's bounds."""
        total = self._prior.log_joint_default(beta)
        for prior, values in zip(self._prior.priors, self._prior.functions @ beta.T, strict=True):
            total = total + prior.log_density(values)
            if prior.of_log_theta is not None:
                total = total + coupling(self.likelihood.family, prior.of_log_theta, self.likelihood.eta(beta))[:, 0]
        return total

    def is_allowed(self, beta: Array) -> Array:
        """Mark the samples whose coefficients lie inside the prior's bounds."""
        low = [prior.low for prior in self._prior.priors]
        high = [prior.high for prior in self._prior.priors]
        values = beta @ self._prior.functions.T
        return np.asarray(((values > low) & (values < high)).all(axis=1))

    def parameter(self, place: int) -> Marginal:
        parametrisation = self.objective.parametrisation

        def coefficient(beta: Array) -> Array:
            return parametrisation.coefficients(beta)[:, place]

        return ApproximateMarginal(self, coefficient, parametrisation.links[place])

    def function(self, estimand: Estimand, designs: Designs) -> Marginal:
        def linked(beta: Array) -> Array:
            eta: Sequence[Array] = self.likelihood.eta(beta, designs)
            return np.broadcast_to(estimand.linked(eta), (len(beta), 1))[:, 0]

        return ApproximateMarginal(self, linked, estimand.link)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw from the normal law about the peak."""
        return self.expansion.draws(size, rng)


class ApproximateMarginal(Marginal):
    """The quantity that is `linked` on the scale of `link`. Its expectations are taken on its own scale."""

    accuracy = 1e-6

    def __init__(self, approximation: Approximation, linked: Function, link: Link) -> None:
        self._approximation = approximation
        self._linked = linked
        self.link = link
        self.positive = link is not IDENTITY

    def _value(self, beta: Array) -> Array:
        return self.link.inverse(self._linked(beta))

    def _where_proper(self, values: Array) -> Array:
        return np.where(self._approximation.proper, values, np.nan)

    @quiet
    def log_expect(self, log_function: LogFunction, *constants: Values) -> Array:
        def of_coefficients(beta: Array) -> Array:
            return log_function(log_or_value(self.link, self._linked(beta)), *constants)

        return self._where_proper(self._approximation.log_mean_exp(of_coefficients))

    @quiet
    def mean(self) -> Array:
        return super().mean() if self.positive else self._where_proper(self._approximation.mean(self._value))

    @quiet
    def sd(self) -> Array:
        return self._where_proper(np.sqrt(self._approximation.expansion.variance(self._value)))

    @quiet
    def quantile(self, probability: Values) -> Array:
        """Return the median, which is the one quantile that a loss needs."""
        assert probability == 0.5
        return self.mean() + self._approximation.expansion.median_less_mean(self._value)

    @quiet
    def checked(self, estimates: Array) -> Array:
        """Replace by NaN the estimates that the approximation has pushed out of the quantity's range."""
        return np.where((estimates > self.link.low) & (estimates < self.link.high), estimates, np.nan)
