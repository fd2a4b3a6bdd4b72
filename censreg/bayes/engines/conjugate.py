"""The engine for conjugate priors, where theta of S = exp(-H/theta) is all that is free, apart from a threshold."""

from __future__ import annotations

import numpy as np

from censreg.bayes.engines.axes import Axis
from censreg.bayes.engines.base import Cause, Engine, Refusal
from censreg.bayes.engines.quadrature import Quadrature
from censreg.bayes.engines.theta_kernel import theta_kernel
from censreg.bayes.engines.threshold import ThresholdDiscretisation
from censreg.bayes.marginals.base import Marginal
from censreg.bayes.marginals.closed_form import GammaPower
from censreg.bayes.marginals.threshold import ThresholdLaw
from censreg.bayes.priors.defaults import Given, scalar_prior
from censreg.bayes.priors.laws import FLAT_IN_LINK, PowerGamma
from censreg.families.links import LOG
from censreg.families.proportional import sufficient_statistics
from censreg.families.quantities import Quantity
from censreg.likelihood.likelihood import Designs, Likelihood
from censreg.likelihood.predictor import Predictor
from censreg.numerics import Array, quiet
from censreg.prediction.sources import Discretisation, MeanLife

#: A log of theta so large that 1/theta is all but zero.
_VAST_LOG_THETA = 50.0


class Conjugate(Quadrature):
    """1/theta has the gamma law `rate`; given theta, a free threshold falls exponentially short of its ceiling.

    theta is the pooled parameter to the `power`. Other functions of the parameters are integrated on a grid, which is
    built only if one is asked for.
    """

    name = "closed form (conjugate)"

    def __init__(
        self,
        likelihood: Likelihood,
        given: Given,
        quick: bool,
        rate: GammaPower,
        power: float,
        threshold: ThresholdLaw | None,
    ) -> None:
        super().__init__(likelihood, given, quick)
        self.rate = rate
        self.power = power
        self.threshold = threshold
        self.proper = ~np.isnan(rate.shape)

    @property
    def error(self) -> Array:
        return np.zeros(len(self.likelihood))

    def refusal(self) -> Refusal:
        return Refusal(Cause.IMPROPER, self.likelihood.family.pooled)

    def facts(self) -> dict[str, str]:
        return Engine.facts(self)

    def parameter(self, place: int) -> Marginal:
        if self.threshold is not None and self.likelihood.free[place] is self.likelihood.edge:
            return self.threshold
        return GammaPower(self.rate.shape, self.rate.log_rate, -1 / self.power)

    def quantity(self, quantity: Quantity, designs: Designs) -> Marginal:
        if quantity.is_derived_theta:
            return GammaPower(self.rate.shape, self.rate.log_rate, -1.0)
        return super().quantity(quantity, designs)

    @quiet
    def sample(self, size: int, rng: np.random.Generator) -> Array:
        shape = self.rate.shape[0]
        # A gamma variate of small shape underflows, and its log does not: G(a) is G(a + 1) U^(1/a), with U uniform.
        log_gamma = np.log(rng.gamma(shape + 1, size=size)) - rng.standard_exponential(size) / shape
        log_theta = self.rate.log_rate[0] - log_gamma
        family = self.likelihood.family
        links = {family.pooled: log_theta / self.power}
        if self.threshold is not None:
            shortfall = rng.standard_exponential(size) * np.exp(log_theta) / self.threshold.units[0]
            links[family.support.edge] = self.threshold.ceiling[0] - shortfall
        return np.column_stack([links[parameter.name] for parameter in self.likelihood.free])

    def discretise(self, new_units: bool) -> Discretisation:
        if self.threshold is None:
            return super().discretise(new_units)
        return ThresholdDiscretisation(self.threshold, new_units)

    def average(self, mean_life: MeanLife, designs: Designs) -> float:
        # A gamma rate comes as close to zero as one likes, which in a Pareto-like family is a tail without a mean.
        if self.power < 0 and mean_life(self._at_vanishing_rate()) == np.inf:
            return np.inf
        return super().average(mean_life, designs)

    def _at_vanishing_rate(self) -> list[Array]:
        """Return the parameters at which 1/theta is all but zero, with any threshold at its ceiling."""
        family = self.likelihood.family
        eta = dict(self.likelihood.fixed)
        eta[family.parameters.index(str(family.pooled))] = _VAST_LOG_THETA / self.power
        if self.threshold is not None:
            eta[family.parameters.index(str(family.support.edge))] = self.threshold.ceiling[0]
        return family.natural([eta[index] for index in range(len(eta))])


def conjugate_engine(likelihood: Likelihood, given: Given, quick: bool) -> Conjugate | None:
    """Return the posterior in closed form, or None if it has none."""
    family, counts = likelihood.family, likelihood.counts
    pooled = likelihood.estimated(family.pooled)
    edge = likelihood.edge if family.support.exponential_after_edge else None
    others = [parameter for parameter in likelihood.free if parameter is not pooled and parameter is not edge]
    if pooled is None or others or not counts.are_exact:
        return None

    eta = [np.reshape(likelihood.fixed.get(index, 0.0), (-1, 1)) for index in range(len(family.parameters))]
    if edge is None:
        _, log_exposure = sufficient_statistics(family, counts, family.natural(eta))
    else:
        found = _ceiling_and_exposure(likelihood, edge, given)
        if found is None:
            return None
        ceiling, log_exposure = found
        eta[edge.position] = ceiling[:, None]

    power = float(np.ravel(family.theta_power(*family.natural(eta)))[0])
    prior = scalar_prior(likelihood, pooled.position, given)
    kernel = theta_kernel(likelihood, given, prior, power, log_exposure, [link[:, 0] for link in eta])
    if not kernel.conjugate:
        return None
    shape = kernel.shape if edge is None else kernel.shape - 1  # integrating out a threshold uses up one failure
    proper = (shape > 0) & np.isfinite(kernel.log_rate)
    rate = GammaPower(np.where(proper, shape, np.nan), kernel.log_rate, 1.0)

    threshold = None
    if edge is not None:
        units = counts.units.sum(axis=1)
        joint = given.get("alpha")
        if isinstance(joint, PowerGamma):
            units = units + joint.b
        threshold = ThresholdLaw(rate, ceiling, units, positive=edge.link is LOG)
    return Conjugate(likelihood, given, quick, rate, power, threshold)


def _ceiling_and_exposure(likelihood: Likelihood, edge: Predictor, given: Given) -> tuple[Array, Array] | None:
    """Return the threshold's greatest link, and the log exposure there; None if the threshold is not conjugate."""
    counts = likelihood.counts
    prior = scalar_prior(likelihood, edge.position, given)
    ceiling = np.asarray(Axis.of(likelihood, edge.position, prior).high)
    beyond = edge.link(counts.time) - ceiling[:, None]
    # A unit that left before the ceiling, or joined late, puts a kink into the likelihood.
    left_early = (beyond < 0) & (counts.units > 0) & np.isfinite(beyond)
    if prior.kernel != FLAT_IN_LINK or counts.entry is not None or left_early.any():
        return None
    return ceiling, np.log((counts.units * beyond).sum(axis=1))
