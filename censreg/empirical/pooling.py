"""From the groups' statistics to their posteriors and estimates. One result and a whole study both come here.

Throughout, a `quantity` of None stands for theta. Results are flat, with one case for each group of each sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from censreg.bayes.losses import Absolute, Loss, bayes_rule
from censreg.bayes.marginals.base import Marginal
from censreg.empirical.bootstrap import Bootstrap, draw_exposures
from censreg.empirical.groups import Groups
from censreg.empirical.hyperparameters import PriorEstimator, dispersion_ratio
from censreg.empirical.marginal_likelihood import COMPLETE_POOLING
from censreg.empirical.mixing import MixingDistribution, WeightedPriors
from censreg.empirical.moment_matching import with_fewer_nodes
from censreg.empirical.posteriors import GroupPosteriors
from censreg.empirical.shared_parameter import SharedParameter
from censreg.empirical.theta_functions import FunctionOfTheta, QuantityOfTheta
from censreg.families.quantities import Quantity
from censreg.numerics import Array, Seed, log_sum_exp, quiet
from censreg.numerics.quadrature import REACH
from censreg.progress import progress_bar

_WIDEST_GAP = 1.3  # between the points of a shared parameter, in standard deviations of the quantity at one point
_FINEST = 16


class Pooling:
    """A batch of samples of groups, in which the family's parameters other than the pooled one are known.

    Parameters
    ----------
    failures, log_exposure : (samples, groups) arrays
    estimator : PriorEstimator
    eta : sequence of (1,) arrays
        The links of the family's parameters. Theta alone needs none.
    ended_by_clock : (samples, groups) array of bool, optional
        Marks the tests that ran on after their last failure; by default, those without one.
    reported : array of int, optional
        The groups for which results are wanted; by default, all.
    reduce_nodes : bool
        Whether a single sample of many groups may trade the fourth digit for speed; see `moment_matching`.
    """

    #: The posterior of an unknown parameter that the groups share.
    shared: SharedParameter | None = None

    def __init__(
        self,
        failures: Array,
        log_exposure: Array,
        estimator: PriorEstimator,
        eta: Sequence[Array] = (),
        *,
        ended_by_clock: Array | None = None,
        reported: Array | None = None,
        reduce_nodes: bool = False,
    ) -> None:
        self.failures = failures
        self.log_exposure = log_exposure
        self.estimator = estimator
        self.ended_by_clock = failures == 0 if ended_by_clock is None else ended_by_clock
        self.reported = np.arange(failures.shape[1]) if reported is None else reported
        self._eta = eta
        self._reduce_nodes = reduce_nodes

    # The prior

    @cached_property
    def central(self) -> MixingDistribution:
        """The estimated prior, as the only node."""
        shape, log_scale = self.estimator(self.failures, self.log_exposure)
        return self._at_centre(WeightedPriors.equally_likely(shape[:, None], log_scale[:, None]))

    @cached_property
    def _central_hyperposterior(self) -> MixingDistribution:
        priors = self.estimator.posterior(self.failures, self.log_exposure)
        priors, _ = priors.pruned(priors.height_above_mode())
        return self._at_centre(priors)

    def _at_centre(self, priors: WeightedPriors) -> MixingDistribution:
        return MixingDistribution.at_one_point(priors, self.log_exposure, self._eta)

    def estimated_prior(self) -> tuple[float, float]:
        """Return the prior's shape and log scale in a single sample. Both are inf under complete pooling."""
        if self.is_complete:
            return np.inf, np.inf
        priors = self.central.priors
        return priors.shape.item(), priors.log_scale.item()

    @property
    def is_complete(self) -> bool:
        """Whether the estimated prior of a single sample gives every group the same theta."""
        return self.central.priors.shape.item() >= COMPLETE_POOLING

    @property
    def shape_was_clipped(self) -> bool:
        """Whether Kuo and Yiannoutsos's formula fails in a single sample, because the groups are too alike."""
        if self.estimator.name != "kuo-yiannoutsos":
            return False
        return dispersion_ratio(self.failures, self.log_exposure).item() <= 1

    @property
    def theta_has_no_unit(self) -> bool:
        """Whether theta is a power of time that is itself unknown, so that it cannot be averaged over that power."""
        return self.shared is not None and self.shared.is_theta_power

    def theta_overflows(self, power: int = 1) -> bool:
        """Whether that power of theta lies beyond floating point, as a large time to a large shape can."""
        log_exposure = self.log_exposure[self.log_exposure > -np.inf]
        return bool(np.abs(log_exposure).max() * power > REACH)

    # Mixing distributions: `integrated` over the prior's posterior, or with its estimate plugged in

    def _mixing_for_means(self, quantity: Quantity | None, integrated: bool) -> MixingDistribution:
        return self._central_hyperposterior if integrated else self.central

    def mixing_for_quantiles(self, quantity: Quantity | None, integrated: bool, new: bool) -> MixingDistribution:
        """Return the mixing distribution from which to take quantiles of `quantity`."""
        return self._central_hyperposterior if integrated else self.central

    def bootstrap(self, reps: int, rng: Seed) -> Bootstrap:
        """Draw replicates under the estimated prior."""
        return Bootstrap(self.failures, self.log_exposure, self.estimator, reps, np.random.default_rng(rng))

    def bootstrap_mixing(self, reps: int, rng: Seed) -> MixingDistribution:
        """Return the priors estimated from the replicates, with equal weights."""
        return self._at_centre(self.bootstrap(reps, rng).refit())

    # Posteriors: of the groups reported or, if `new`, of one more group, which has no data

    def function_of_theta(self, mixing: MixingDistribution, quantity: Quantity | None) -> FunctionOfTheta:
        """Return the map from theta to `quantity` at each point of `mixing`."""
        if quantity is None:
            return FunctionOfTheta(mixing.points)
        log_total_exposure = log_sum_exp(mixing.log_exposure.reshape(-1, mixing.points).T)
        failures = max(self.failures.sum(), 1)
        return QuantityOfTheta(quantity, mixing.eta, typical=log_total_exposure - np.log(failures))

    def posteriors(self, mixing: MixingDistribution, quantity: Quantity | None, new: bool = False) -> GroupPosteriors:
        """Return the posteriors of `quantity` under `mixing`."""
        samples = len(self.failures)
        if new:
            failures = np.zeros((samples, 1))
            log_exposure = np.full((samples, 1, mixing.points), -np.inf)
        else:
            failures = self.failures[:, self.reported]
            log_exposure = mixing.log_exposure[:, self.reported]
        function = self.function_of_theta(mixing, quantity)
        return GroupPosteriors(failures, replace(mixing, log_exposure=log_exposure), function)

    def _reduced(self, mixing: MixingDistribution, quantity: Quantity | None) -> MixingDistribution:
        if not self._reduce_nodes:
            return mixing
        return with_fewer_nodes(mixing, self.failures, self.function_of_theta(mixing, quantity))

    @quiet
    def for_means(self, quantity: Quantity | None, integrated: bool, new: bool = False) -> GroupPosteriors:
        """Return posteriors from which to take expectations."""
        mixing = self._mixing_for_means(quantity, integrated)
        posteriors = self.posteriors(mixing, quantity, new)
        # Powers of theta have cheap moments, and whether those exist is decided by nodes of little weight.
        if new or posteriors.function.is_power:
            return posteriors
        return self.posteriors(self._reduced(mixing, quantity), quantity)

    @quiet
    def for_quantiles(self, quantity: Quantity | None, integrated: bool, new: bool = False) -> GroupPosteriors:
        """Return posteriors from which to take quantiles."""
        mixing = self.mixing_for_quantiles(quantity, integrated, new)
        if not new:
            mixing = self._reduced(mixing, quantity)
        return self.posteriors(mixing, quantity, new)

    # Estimates

    def is_shared(self, quantity: Quantity | None) -> bool:
        """Whether `quantity` is the shared parameter, which has one posterior for all groups."""
        return self.shared is not None and quantity is not None and quantity.which == self.shared.name

    def _marginal(self, quantity: Quantity | None, for_median: bool = False) -> Marginal:
        if self.shared is not None and self.is_shared(quantity):
            return self.shared
        integrated = self.estimator.method.integrates
        # Every estimate of a theta without a unit, the median too, is taken at the shared parameter's median.
        if for_median and not (quantity is None and self.theta_has_no_unit):
            return self.for_quantiles(quantity, integrated)
        return self.for_means(quantity, integrated)

    def _for_each_case(self, values: Array) -> Array:
        return values + np.zeros(len(self.failures) * len(self.reported))

    @progress_bar("estimates")
    def estimates(self, loss: Loss, quantity: Quantity | None = None) -> Array:
        """Return the Bayes estimates under `loss`; inf where an expectation is infinite."""
        marginal = self._marginal(quantity, for_median=isinstance(loss, Absolute))
        return self._for_each_case(bayes_rule(loss, marginal))

    @quiet
    def variances(self, quantity: Quantity | None = None) -> Array:
        """Return the posterior variances, or inf."""
        return self._for_each_case(self._marginal(quantity).sd() ** 2)

    @quiet
    def own_estimates(self, quantity: Quantity | None = None) -> Array:
        """Return each group's estimate from its own data, at which theta is the exposure over the failures."""
        log_theta = self.log_exposure - np.log(self.failures)
        return self.function_of_theta(self.central, quantity).value(log_theta[:, self.reported].ravel(), 0)

    @quiet
    def shrinkage(self) -> Array:
        """Return the share of what is known about each group that comes from the others."""
        return self.for_means(None, self.estimator.method.integrates).shrinkage()


class SharedPooling(Pooling):
    """One sample of groups that share an unknown parameter, over whose posterior the results are mixed.

    `log_exposure` and `central` take that parameter at its posterior median.
    """

    shared: SharedParameter

    @quiet
    def __init__(self, groups: Groups, estimator: PriorEstimator, prior: object) -> None:
        self.shared = SharedParameter(groups, prior, estimator)
        self._groups = groups
        median = self.shared.link_quantile(0.5)
        _, log_exposure = groups.statistics(median)
        super().__init__(
            groups.failures[None],
            log_exposure,
            estimator,
            groups.eta(median),
            ended_by_clock=groups.ended_by_clock[None],
            reduce_nodes=True,
        )

    @cached_property
    def _plugged_in(self) -> MixingDistribution:
        return self.shared.plugged_in(self.estimator)

    def _mixing_for_means(self, quantity: Quantity | None, integrated: bool) -> MixingDistribution:
        if quantity is None and self.theta_has_no_unit:
            return super()._mixing_for_means(quantity, integrated)
        return self.shared.joint_posterior() if integrated else self._plugged_in

    def mixing_for_quantiles(self, quantity: Quantity | None, integrated: bool, new: bool) -> MixingDistribution:
        """Put the points close enough for `quantity` to have a smooth distribution function."""
        if not integrated:
            return self._plugged_in
        gap = self.posteriors(self.shared.joint_posterior(), quantity, new).gap_between_points()
        fineness = int(np.clip(np.ceil(gap / _WIDEST_GAP), 1, _FINEST))
        return self.shared.joint_posterior(fineness)

    def bootstrap_mixing(self, reps: int, rng: Seed) -> MixingDistribution:
        """Draw one replicate at each of `reps` evenly spread posterior quantiles of the shared parameter."""
        failures = self._groups.failures
        links = self.shared.link_quantile((np.arange(reps) + 0.5) / reps)
        _, log_exposure = self._groups.statistics(links)
        shape, log_scale = self.estimator(failures, log_exposure)
        at_each_point = np.broadcast_to(failures, log_exposure.shape)
        draws = draw_exposures(at_each_point, shape, log_scale, 1, np.random.default_rng(rng))
        refits = WeightedPriors.equally_likely(*self.estimator(failures, draws))
        return MixingDistribution.over_points(refits, log_exposure, self._groups.eta(links))


@progress_bar("pooling")
def pool(groups: Groups, estimator: PriorEstimator, prior: object = None) -> Pooling:
    """Pool one sample of groups; `prior` is that of the parameter that they share, if there is one."""
    groups.require_usable_by(estimator)
    if groups.shared is not None:
        return SharedPooling(groups, estimator, prior)
    eta = groups.eta(np.zeros(1))
    return Pooling(
        groups.failures[None],
        groups.known_exposure(),
        estimator,
        eta,
        ended_by_clock=groups.ended_by_clock[None],
        reduce_nodes=True,
    )
