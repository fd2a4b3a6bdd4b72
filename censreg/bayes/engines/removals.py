"""The posterior of the probability p of binomial removals, which factors out of the rest.

Its likelihood is p ** taken * (1 - p) ** passed, for the chances of withdrawal that were taken and that were passed.
"""

from __future__ import annotations

from operator import itemgetter

import numpy as np
from scipy import special

from censreg.bayes.engines.axes import Axis
from censreg.bayes.engines.density import Conditional, Density
from censreg.bayes.engines.grid import Grid
from censreg.bayes.marginals.base import Marginal
from censreg.bayes.marginals.closed_form import Beta
from censreg.bayes.marginals.estimand import Estimand
from censreg.bayes.marginals.from_grid import GridMarginal
from censreg.bayes.priors.laws import Flat, LinkPrior, Reciprocal, link_prior, per_sample
from censreg.bayes.priors.scipy_laws import as_frozen, describe, frozen_arguments, scipy_name
from censreg.families.links import LOGIT
from censreg.numerics import Array, Values

#: The shapes of the default beta prior, which is Jeffreys's.
_DEFAULT_SHAPES = (0.5, 0.5)


def describe_removal_prior(prior: object) -> str:
    """Name the prior of p."""
    if prior is None:
        return f"beta{_DEFAULT_SHAPES} (default)"
    return describe(prior)


def removal_posterior(taken: Values, passed: Values, prior: object) -> Marginal:
    """Return the law of p for (batch,) counts of chances taken and passed; NaN where it is improper."""
    taken, passed = np.atleast_1d(taken), np.atleast_1d(passed)
    on_logit = None if prior is None else link_prior("p", prior, LOGIT)  # this also checks it
    shapes = _beta_shapes(as_frozen(prior))
    if shapes is not None:
        a, b = taken + shapes[0], passed + shapes[1]
        return Beta(np.where(a > 0, a, np.nan), b)
    assert on_logit is not None
    return GridMarginal(Grid(_RemovalDensity(taken, passed, on_logit)), Estimand(itemgetter(0), LOGIT))


def _beta_shapes(prior: object) -> tuple[float, float] | None:
    """Return the shapes of a prior that is a beta law or a limit of one, and so conjugate."""
    if prior is None:
        return _DEFAULT_SHAPES
    if isinstance(prior, Flat):
        return 1.0, 1.0
    if isinstance(prior, Reciprocal):
        return 0.0, 1.0
    if scipy_name(prior) in ("beta", "uniform"):
        arguments = frozen_arguments(prior)
        if arguments["loc"] == 0 and arguments["scale"] == 1:
            return arguments.get("a", 1.0), arguments.get("b", 1.0)
    return None


class _RemovalDensity(Density):
    """The posterior density of logit(p), under any prior."""

    def __init__(self, taken: Array, passed: Array, prior: LinkPrior) -> None:
        self.taken = taken
        self.passed = passed
        self.prior = prior
        self.size = len(taken)
        self.axis = Axis(prior.low, prior.high)

    def take(self, samples: Array) -> Density:
        return _RemovalDensity(self.taken[samples], self.passed[samples], self.prior)

    def links(self, outer: Array, inner: Array) -> list[Array]:
        return [self.axis.link(inner)]

    def conditional(self, outer: Array) -> Conditional:
        def log_density(inner: Array) -> Array:
            logit = self.axis.link(inner)
            taken = per_sample(self.taken, inner) * special.log_expit(logit)
            passed = per_sample(self.passed, inner) * special.log_expit(-logit)
            return taken + passed + self.prior.log_density(logit) + self.axis.log_slope(inner)

        log_odds = np.log((self.taken + 1) / (self.passed + 1))
        return Conditional(log_density, self.axis.position(log_odds[:, None]), np.ones(outer.shape))
