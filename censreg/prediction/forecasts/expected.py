"""The expected number of failures as an estimand, so that the likelihood's intervals serve it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from censreg.inference.estimands import Estimands
from censreg.likelihood.constrained import Target
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array
from censreg.numerics.jets import lift
from censreg.numerics.newton import Derivatives
from censreg.prediction.forecasts.fleet import Fleet


@dataclass(frozen=True)
class _LogOdds(Target):
    """The log of the expected failures, over the units that are expected to remain."""

    fleet: Fleet

    def take(self, samples: Array) -> _LogOdds:
        fleet = self.fleet.take(samples)
        return _LogOdds(fleet.designs, fleet)

    def value(self, likelihood: Likelihood, beta: Array) -> Array:
        outcomes = self.fleet.outcomes(likelihood.family, likelihood.eta(beta, self.designs))
        failing, remaining = (np.sum(self.fleet.count * chance, axis=-1) for chance in outcomes)
        return np.log(failing) - np.log(remaining)

    def derivatives(self, likelihood: Likelihood, beta: Array) -> Derivatives:
        free = [predictor.position for predictor in likelihood.varying]
        fails, remains = self.fleet.outcomes(likelihood.family, likelihood.eta(beta, self.designs), free)
        failing, gradient, curvature = likelihood.summed(lift(fails * self.fleet.count), self.designs)
        remaining = (lift(remains).value * self.fleet.count).sum(axis=-1)
        # The two add up to the fleet, so their derivatives differ in sign alone.
        of_failing, of_remaining = gradient / failing[:, None], gradient / remaining[:, None]
        hessian = curvature * (1 / failing + 1 / remaining)[:, None, None]
        hessian += _outer(of_remaining) - _outer(of_failing)
        return Derivatives(np.log(failing) - np.log(remaining), of_failing + of_remaining, hessian)


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]


class ExpectedFailures(Estimands):
    """For a single fit, the expected failures in each sample of `fleets`. The working scale is their log odds."""

    def __init__(self, likelihood: Likelihood, fleets: Fleet) -> None:
        self.likelihood = likelihood
        self.log_odds = _LogOdds(fleets.designs, fleets)

    def __len__(self) -> int:
        return len(self.log_odds.fleet.age)

    def value(self, beta: Array) -> Array:
        return self.log_odds.value(self.likelihood, beta.repeat(len(self), axis=0))[None]

    def error(self, beta: Array, cov: Array) -> Array:
        gradients = self.log_odds.derivatives(self.likelihood, beta.repeat(len(self), axis=0)).score
        return np.sqrt((gradients @ cov * gradients).sum(axis=-1))

    def target(self, numbers: Array) -> Target:
        return self.log_odds.take(numbers)
