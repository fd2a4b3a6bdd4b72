"""The joint posterior of an objective's parameters, for a batch of samples. One analysis is a batch of one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from censreg.bayes.approximations import APPROXIMATIONS, read_approximation
from censreg.bayes.engines.base import Engine
from censreg.bayes.engines.deterministic import deterministic_engine
from censreg.bayes.engines.quadrature import Quadrature
from censreg.bayes.engines.removals import describe_removal_prior, removal_posterior
from censreg.bayes.engines.sampler import Chain, Sampler
from censreg.bayes.marginals.base import Marginal
from censreg.bayes.marginals.estimand import Estimand
from censreg.bayes.priors.defaults import Given, ThetaPrior, names_with_priors, scalar_prior
from censreg.bayes.priors.laws import LinkPrior
from censreg.bayes.priors.propriety import no_posterior, require_overlap
from censreg.bayes.sampling.target import Target
from censreg.errors import DataError, EstimationError, call, warn
from censreg.families.composite.base import Part
from censreg.families.links import IDENTITY, LOG
from censreg.families.quantities import Quantity
from censreg.likelihood.likelihood import Designs
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, Seed, quiet
from censreg.progress import progress_bar

DEFAULT_DRAWS = 20_000
_MOST_ON_A_GRID = 2  # parameters
_ROUGH_QUADRATURE, _USELESS_QUADRATURE = 1e-4, 1e-2


def is_sampled(objective: Objective) -> bool:
    """Whether the posterior has to be sampled, which can be done for only one sample at a time."""
    return bool(objective.likelihood.designs) or objective.likelihood.size > _MOST_ON_A_GRID


def rests_on_defaults(objective: Objective, given: Given) -> Array:
    """Mark the samples that have no failure, if a default prior is in use: the answer would be that prior's."""
    uses_default = not set(objective.parametrisation.names) <= names_with_priors(objective.family, given)
    return (objective.likelihood.counts.failures == 0) & uses_default


def plan_laws(objective: Objective, given: Given) -> dict[str, Marginal]:
    """Return the laws of the plan's parameters, which are independent of the lifetimes'; NaN where improper."""
    return {
        name: removal_posterior(block.taken, block.passed, given.get(name))
        for block in objective.plan_blocks
        for name in block.names
    }


class JointPosterior:
    """The posterior of each sample of a batch, whatever the engine.

    Parameters
    ----------
    objective : Objective
    given : mapping
        The user's priors, as `read_prior` returns them.
    engine : Engine
        As `compute` chooses it.

    Attributes
    ----------
    fault : str or None
        Why a saved posterior is not to be trusted.
    """

    def __init__(self, objective: Objective, given: Given, engine: Engine, fault: str | None = None) -> None:
        self.objective = objective
        self.given = given
        self.engine = engine
        self.fault = fault
        self._parameters: dict[str, Marginal] = {}

    @classmethod
    @quiet
    def compute(
        cls, objective: Objective, given: Given, *, quick: bool = False, draws: int = DEFAULT_DRAWS, rng: Seed = None
    ) -> JointPosterior:
        """Use the closed form if there is one; else a grid, which is coarse if `quick`; else `draws` or more draws.

        A sample without a posterior is marked in `proper`. A sampled one raises `EstimationError` instead.
        """
        if is_sampled(objective):
            return cls.sampled(Target(objective, given), given, draws, rng)
        return cls(objective, given, deterministic_engine(objective.likelihood, given, quick))

    @classmethod
    @quiet
    def sampled(cls, target: Target, given: Given, draws: int, rng: Seed) -> JointPosterior:
        """Sample the posterior of a single sample, or raise `EstimationError`."""
        objective = target.objective
        require_overlap(objective.likelihood, dict(zip(objective.names, target.prior.priors, strict=False)))
        return cls(objective, given, Sampler.run(target, draws, rng))

    @classmethod
    @quiet
    @progress_bar("posterior")
    def of_one_sample(
        cls, objective: Objective, given: Given, *, draws: int = DEFAULT_DRAWS, rng: Seed = None
    ) -> JointPosterior:
        """Compute the posterior of a single analysis, or raise an error that says why it has none."""
        names = objective.parametrisation.names
        if not names:
            raise DataError("Every lifetime parameter is fixed, so there is no posterior to compute.")
        if rests_on_defaults(objective, given)[0]:
            covered = names_with_priors(objective.family, given)
            raise EstimationError(
                "There are no failures, so the posterior would be improper, or the default prior's answer rather than "
                f"the data's. Give a proper prior for {' and '.join(name for name in names if name not in covered)}."
            )
        if not is_sampled(objective):
            require_overlap(objective.likelihood, _scalar_priors(objective, given))
        posterior = cls.compute(objective, given, draws=draws, rng=rng)
        posterior._check()
        return posterior

    @classmethod
    @quiet
    def reopen(cls, objective: Objective, given: Given, chain: Chain | None) -> JointPosterior:
        """Rebuild a saved posterior, from its chain if it was sampled. One that would now be refused gets a warning."""
        if chain is None:
            posterior = cls.compute(objective, given)
            try:
                posterior._check()
            except EstimationError as error:
                posterior.fault = str(error)
        else:
            sampler, refusal = Sampler.reopen(Target(objective, given), chain)
            posterior = cls(objective, given, sampler, None if refusal is None else str(refusal))
        if posterior.fault is not None:
            posterior.fault = (
                f"This saved posterior is wrong; compute it again with {call('bayes()')}. {posterior.fault}"
            )
            warn(posterior.fault)
        return posterior

    @classmethod
    def approximate(cls, objective: Objective, given: Given, approximation: str) -> JointPosterior:
        """Use one of `APPROXIMATIONS` for the lifetime parameters. It gives estimates, but no intervals."""
        if any(isinstance(prior, ThetaPrior) for prior in given.values()):
            raise DataError("The approximations are for bayes(), not for empirical Bayes. Leave out approximation=.")
        return cls(objective, given, APPROXIMATIONS[read_approximation(approximation)](objective, given))

    def _check(self) -> None:
        if not self.proper[0]:
            raise no_posterior(self.objective.likelihood, self.priors, self.engine.refusal())
        if (error := self.quadrature_error) > _ROUGH_QUADRATURE:
            doubt = f"The quadrature's error is of the order of {error:.0e}"
            if error > _USELESS_QUADRATURE:
                raise EstimationError(f"{doubt}. Give priors without jumps or spikes, and tied times as intervals.")
            warn(f"{doubt}; does the prior have jumps or spikes, or do failures tie?")
        if isinstance(self.engine, Sampler) and self.engine.mixed_poorly:
            ess, r_hat = self.engine.diagnostics
            doubt = f"The sampler mixed poorly (effective sample size {ess.min():.0f}, R-hat {r_hat.max():.3f})"
            if not self.engine.diagnostics.usable:
                raise EstimationError(f"{doubt}, so its results would be wrong. Raise draws, or give tighter priors.")
            warn(f"{doubt}, so its limits are rough and its means unreliable. Raise draws, or give tighter priors.")
        for name, law in self._plan_laws.items():
            if np.isnan(law.quantile(0.5)[0]):
                raise EstimationError(
                    f"The posterior of {name} is improper: no unit was removed early. Give it a beta prior."
                )

    @property
    def proper(self) -> Array:
        """Mark the samples whose lifetime parameters have a posterior."""
        return self.engine.proper

    @cached_property
    @quiet
    def priors(self) -> dict[str, LinkPrior]:
        """The prior of each lifetime parameter, by name."""
        if isinstance(self.engine, Sampler):
            return dict(zip(self.objective.parametrisation.names, self.engine.target.prior.priors, strict=True))
        return _scalar_priors(self.objective, self.given)

    @property
    def prior_texts(self) -> dict[str, str]:
        """How a summary names each parameter's prior."""
        texts = {name: prior.text for name, prior in self.priors.items()}
        return texts | {name: describe_removal_prior(self.given.get(name)) for name in self._plan_laws}

    @property
    def chain(self) -> Chain | None:
        """The draws, if the posterior was sampled."""
        return self.engine.chain if isinstance(self.engine, Sampler) else None

    @property
    def mixed_poorly(self) -> bool:
        """Whether the posterior comes from Markov chains that fall short of the accuracy sought."""
        return isinstance(self.engine, Sampler) and self.engine.mixed_poorly

    @property
    def quadrature_error(self) -> float:
        """The relative error of the first sample's grid; zero if the engine needs none."""
        if isinstance(self.engine, Quadrature):
            return float(self.engine.error[0])
        return 0.0

    @property
    def diagnostics(self) -> dict[str, Array | float]:
        """Measures of a single posterior's accuracy, each for every lifetime parameter or for them all."""
        if isinstance(self.engine, Sampler):
            return self.engine.diagnostics._asdict()
        return {"error": self.quadrature_error}

    @cached_property
    def _plan_laws(self) -> dict[str, Marginal]:
        return plan_laws(self.objective, self.given)

    def parameter(self, name: str) -> Marginal:
        """Return the law of one of the objective's `names`."""
        lifetime_names = self.objective.parametrisation.names
        if name not in lifetime_names:
            return self._plan_laws[name]
        if name not in self._parameters:
            self._parameters[name] = self.engine.parameter(lifetime_names.index(name))
        return self._parameters[name]

    def quantity(self, quantity: Quantity, designs: Designs | None = None) -> Marginal:
        """Return the law of a named quantity, at one row of covariates if the model has any."""
        if not designs and quantity.positions is None and quantity.which in self.objective.parametrisation.names:
            return self.parameter(quantity.which)
        return self.engine.quantity(quantity, designs or {})

    @quiet
    def function(self, function: Callable[..., Array], designs: Designs, part: Part) -> Marginal:
        """Return, for a single sample, the law of a function that takes the parameters of `part` by name."""
        family, likelihood = part.family, self.objective.likelihood

        def value(eta: Sequence[Array]) -> Array:
            parameters = dict(zip(family.parameters, family.natural(part.of(eta)), strict=True))
            return np.asarray(function(**parameters), dtype=float)

        # It counts as positive if it is so throughout the posterior's bulk, and well beyond.
        draws = self.engine.sample(4000, np.random.default_rng(0))
        centre = np.median(draws, axis=0)
        spread_out = np.vstack([draws, centre + 2.5 * (draws - centre)])
        if (value(likelihood.eta(spread_out, designs)) <= 0).any():
            return self.engine.function(Estimand(value, IDENTITY), designs)
        return self.engine.function(Estimand(lambda eta: np.log(value(eta)), LOG), designs)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw (size, parameters) from the posterior of a single sample."""
        return self._as_params(self.engine.sample(size, rng), rng)

    def chains(self, rng: np.random.Generator) -> Array:
        """Return (chains, draws, parameters): the sampler's walkers, or else four sets of 1,000 independent draws."""
        if isinstance(self.engine, Sampler):
            return self._as_params(self.engine.walks.swapaxes(0, 1), rng)
        return self._as_params(self.engine.sample(4000, rng).reshape(4, 1000, -1), rng)

    @quiet
    def _as_params(self, beta: Array, rng: np.random.Generator) -> Array:
        """Map draws of the solver's coefficients to parameters, and draw the plan's parameters beside them."""
        columns = [self.objective.parametrisation.params(beta)]
        for law in self._plan_laws.values():
            columns.append(law.quantiles(rng.random(beta.shape[:-1]))[..., None])
        return np.concatenate(columns, axis=-1)


def _scalar_priors(objective: Objective, given: Given) -> dict[str, LinkPrior]:
    likelihood = objective.likelihood
    return {predictor.name: scalar_prior(likelihood, predictor.position, given) for predictor in likelihood.free}
