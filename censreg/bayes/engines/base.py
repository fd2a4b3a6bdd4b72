"""What every way to the posterior offers."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from censreg.bayes.marginals.base import Marginal
from censreg.bayes.marginals.estimand import Estimand
from censreg.families.links import IDENTITY, LOG
from censreg.families.quantities import Quantity
from censreg.likelihood.likelihood import Designs, Likelihood
from censreg.numerics import Array
from censreg.prediction.mixtures import DrawMixture, Mixture
from censreg.prediction.sources import MeanLife, Source


class Cause(Enum):
    """Why a sample has no posterior."""

    #: Its integral is infinite.
    IMPROPER = auto()
    #: Its integral is finite, but part of it lies where a parameter overflows or underflows.
    TOO_WIDE = auto()
    #: Part of it lies in a spike narrower than rounding error, as tied failures or a threshold can make.
    TOO_NARROW = auto()
    #: The grid could not be refined enough to agree with itself.
    TOO_ROUGH = auto()


class Refusal(NamedTuple):
    """The cause for which there is no posterior, and the parameter along which it shows, if that is known."""

    cause: Cause
    parameter: str | None


class Engine(Source):
    """A way to the posterior of the lifetime parameters, for a batch of samples.

    A subclass supplies `function`, `sample` and `discretise`; it is then also a source for prediction.
    """

    name: str
    likelihood: Likelihood
    #: Which samples have a posterior, as (batch,).
    proper: Array

    def function(self, estimand: Estimand, designs: Designs) -> Marginal:
        """Return the law of a function of the parameters, at one whitened row of covariates if there are any."""
        raise NotImplementedError

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw (size, parameters) solver coefficients from the posterior of a single sample."""
        raise NotImplementedError

    def parameter(self, place: int) -> Marginal:
        """Return the law of the parameter at this place in `params`."""
        return self.function(Estimand.of_parameter(self.likelihood.free[place]), {})

    def quantity(self, quantity: Quantity, designs: Designs) -> Marginal:
        """Return the law of a named quantity."""
        return self.function(Estimand.of(quantity), designs)

    def refusal(self) -> Refusal:
        """Say why a single sample that is not `proper` has no posterior."""
        return Refusal(Cause.IMPROPER, None)

    def facts(self) -> dict[str, str]:
        """Describe the engine and its accuracy, for the summary."""
        return {"Engine": self.name}

    def draw(self, size: int, rng: np.random.Generator) -> Mixture:
        return DrawMixture(self.likelihood, self.sample(size, rng))

    def average(self, mean_life: MeanLife, designs: Designs) -> float:
        family = self.likelihood.family

        def life(eta: Sequence[Array]) -> Array:
            return mean_life(family.natural(eta))

        if family.origin == 0:
            law = self.function(Estimand(lambda eta: np.log(life(eta)), LOG), designs).strict()
        else:
            law = self.function(Estimand(life, IDENTITY), designs)
        return float(law.mean()[0])
