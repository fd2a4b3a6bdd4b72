"""The sampling engine: draws of the solver's coefficients for one sample, and the laws that they give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censreg.bayes.engines.base import Engine
from censreg.bayes.marginals.base import Marginal
from censreg.bayes.marginals.estimand import Estimand
from censreg.bayes.marginals.from_draws import DrawMarginal, FarPoints
from censreg.bayes.sampling.chains import Diagnostics, diagnose, run_chains
from censreg.bayes.sampling.checks import marginals_in_doubt, require_clear_of_edge, require_covered, require_proper
from censreg.bayes.sampling.importance import importance_draws
from censreg.bayes.sampling.ridges import Marginalised
from censreg.bayes.sampling.target import Target
from censreg.errors import EstimationError, call
from censreg.families.composite.mixture import Mixture
from censreg.families.links import Link
from censreg.likelihood.effort import VALUES_IN_A_FIT, seconds_to_fit
from censreg.likelihood.likelihood import Designs, Likelihood
from censreg.limits import check_memory, check_time
from censreg.numerics import Array, Seed, quiet
from censreg.prediction.mixtures import DrawMixture
from censreg.prediction.sources import Discretisation, MeanLife
from censreg.progress import progress_bar

MCMC, IMPORTANCE_SAMPLING = "emcee", "importance sampling"
_DRAWS_FOR_PREDICTION = 6000
_BYTES_FOR_A_VALUE = 60
_RAY_LENGTHS = np.geomspace(3.0, 1e5, 40)  # in posterior standard deviations


class Chain(NamedTuple):
    """(steps, walkers, parameters) draws on the link scale of the user's covariates, as they are saved.

    `checked` says that they have passed the checks of `sampling.checks`; those that release 1.0.0 saved have not.
    """

    coefficients: Array
    checked: bool
    method: str = MCMC


class Sampler(Engine):
    """A posterior by importance sampling or by Markov chain Monte Carlo; get one from `run`, or from `reopen`.

    Attributes
    ----------
    chain : Chain
    walks : array, (steps, walkers, parameters)
        The same draws as the solver's coefficients. `draws` has them as (draws, parameters).
    """

    def __init__(self, target: Target, chain: Chain) -> None:
        self.name = chain.method
        self.target = target
        self.chain = chain
        self.likelihood = target.likelihood
        self.parametrisation = target.objective.parametrisation
        self.proper = np.ones(1, bool)
        self.walks = chain.coefficients @ np.linalg.inv(self.parametrisation.basis).T
        self.draws = self.walks.reshape(-1, self.likelihood.size)

    @classmethod
    @progress_bar("sampling")
    def run(cls, target: Target, draws: int, rng: Seed) -> Sampler:
        """Sample the posterior, or raise `EstimationError` if it is improper or the draws fail to cover it."""
        _check_effort(target.likelihood, draws)
        generator = np.random.default_rng(rng)
        marginals = require_proper(target)
        # A mixture's posterior has separate peaks, to which a proposal that grows from one of them is blind.
        if not isinstance(target.likelihood.family, Mixture):
            walks = importance_draws(target, draws, generator)
            if walks is not None:
                with suppress(EstimationError):
                    return cls._checked(target, walks, marginals, IMPORTANCE_SAMPLING)
        walks = run_chains(target, draws, generator)
        return cls._checked(target, walks, marginals or marginals_in_doubt(target), MCMC)

    @classmethod
    def _checked(cls, target: Target, walks: Array, marginals: Sequence[Marginalised], method: str) -> Sampler:
        points = walks.reshape(-1, target.likelihood.size)
        require_covered(target, points, marginals)
        beta = target.beta(points).reshape(walks.shape)
        return cls(target, Chain(target.objective.parametrisation.coefficients(beta), checked=True, method=method))

    @classmethod
    def reopen(cls, target: Target, chain: Chain) -> tuple[Sampler, EstimationError | None]:
        """Take up a saved chain. Return with it the error that the checks raise, if it has yet to pass them."""
        sampler = cls(target, chain)
        if not chain.checked:
            try:
                marginals = require_proper(target)
                require_clear_of_edge(target, sampler.draws)
                require_covered(target, target.position(sampler.draws), marginals)
            except EstimationError as error:
                return sampler, error
        return sampler, None

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The effective sample size and R-hat of each parameter."""
        return diagnose(self.chain.coefficients)

    @property
    def mixed_poorly(self) -> bool:
        """Whether the Markov chains are not to be trusted. Uneven importance weights never get this far."""
        return self.name == MCMC and not self.diagnostics.mixed

    def facts(self) -> dict[str, str]:
        steps, walkers, _ = self.walks.shape
        ess, r_hat = self.diagnostics
        if self.name == IMPORTANCE_SAMPLING:
            return {"Engine": f"{self.name}, resampled to {steps * walkers:,} draws, least ESS {ess.min():.0f}"}
        mixing = f"least ESS {ess.min():.0f}, most R-hat {r_hat.max():.3f}"
        if self.mixed_poorly:
            mixing += "; POOR MIXING"
        return {"Engine": f"emcee (MCMC), {walkers} walkers x {steps} steps, {mixing}"}

    def parameter(self, place: int) -> Marginal:
        def coefficient(beta: Array) -> Array:
            return self.parametrisation.coefficients(beta)[:, place]

        return self._marginal(coefficient, self.parametrisation.links[place])

    @quiet
    def function(self, estimand: Estimand, designs: Designs) -> Marginal:
        def linked(beta: Array) -> Array:
            values = estimand.linked(self.likelihood.eta(beta, designs))
            return np.broadcast_to(values, (len(beta), 1))[:, 0]

        return self._marginal(linked, estimand.link)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.draws[rng.choice(len(self.draws), size, replace=size > len(self.draws))]

    def discretise(self, new_units: bool) -> Discretisation:
        return Discretisation(DrawMixture(self.likelihood, self._thinned.draws))

    def average(self, mean_life: MeanLife, designs: Designs) -> float:
        return Engine.average(self._thinned, mean_life, designs)

    @cached_property
    def _thinned(self) -> Sampler:
        """Keep about as many draws as they are worth, for predictions, which cost much for each."""
        stride = max(len(self.draws) // _DRAWS_FOR_PREDICTION, 1)
        return Sampler(self.target, self.chain._replace(coefficients=self.chain.coefficients[::stride]))

    def _marginal(self, linked: Callable[[Array], Array], link: Link) -> Marginal:
        def far_points() -> FarPoints:
            beta, log_mass = self._rays
            return FarPoints(linked(beta), log_mass)

        return DrawMarginal(link, linked(self.draws), far_points)

    @cached_property
    @quiet
    def _rays(self) -> tuple[Array, Array]:
        """Points far out along each coordinate and each ridge, with their log posterior relative to the centre's."""
        centre = np.median(self.draws, axis=0)
        cov = np.atleast_2d(np.cov(self.draws.T))
        sds = np.sqrt(np.diag(cov))
        regressions = cov / sds[:, None]  # how the others move, on average, with each coordinate
        directions = np.vstack([np.diag(sds), regressions])
        lengths = np.concatenate([_RAY_LENGTHS, -_RAY_LENGTHS])
        beta = centre + (lengths[:, None, None] * directions).reshape(-1, len(centre))
        points = np.vstack([centre, beta])
        heights = self.likelihood.value(points) + self.target.prior.log_density(points)
        return beta, np.where(heights[1:] < np.inf, heights[1:] - heights[0], -np.inf)


def _check_effort(likelihood: Likelihood, draws: int) -> None:
    rows, size = likelihood.counts.time.shape[-1], likelihood.size
    remedy = (
        f"It makes {draws:,} draws of {size:,} parameters for {rows:,} rows. Ask for fewer draws, or use "
        f"{call('fit()')}."
    )
    check_memory(_BYTES_FOR_A_VALUE * size * (draws + size**2), remedy)  # the search for the mode takes size^2 points
    evaluations = draws / 3 + 4 * size**2
    check_time(evaluations * seconds_to_fit(likelihood.family, rows) / VALUES_IN_A_FIT, remedy)
