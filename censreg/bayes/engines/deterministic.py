"""The choice between the engines that need no random numbers."""

from __future__ import annotations

from censreg.bayes.engines.collapsed import collapsed_engine
from censreg.bayes.engines.conjugate import conjugate_engine
from censreg.bayes.engines.quadrature import Quadrature
from censreg.bayes.priors.defaults import Given
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import quiet


@quiet
def deterministic_engine(likelihood: Likelihood, given: Given, quick: bool = False) -> Quadrature:
    """Return the closed form if the priors `given` are conjugate, else quadrature; `quick` is for studies."""
    return conjugate_engine(likelihood, given, quick) or _numerical_engine(likelihood, given, quick)


def _numerical_engine(likelihood: Likelihood, given: Given, quick: bool) -> Quadrature:
    collapsed = collapsed_engine(likelihood, given) if quick else None
    return collapsed or Quadrature(likelihood, given, quick)


@quiet
def needs_a_grid(likelihood: Likelihood, given: Given) -> bool:
    """Whether a study's posterior moments of the parameters need a grid, which takes much memory for each sample."""
    return (conjugate_engine(likelihood, given, quick=True) or collapsed_engine(likelihood, given)) is None
