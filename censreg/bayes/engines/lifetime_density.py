"""The posterior density of one or two parameters of a family."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from censreg.bayes.engines.axes import Axis
from censreg.bayes.engines.condensing import condensed, split_by_outcome
from censreg.bayes.engines.density import FAR, Conditional, Density
from censreg.bayes.engines.nodes import UNDERFLOW
from censreg.bayes.engines.statistics import (
    Statistics,
    endpoint_statistics,
    log_likelihood_at_nodes,
    regular_statistics,
    threshold_statistics,
)
from censreg.bayes.engines.theta_kernel import ThetaKernel, theta_kernel
from censreg.bayes.priors.defaults import Given, joint_defaults, scalar_prior, take_priors
from censreg.bayes.priors.laws import PowerGamma, per_sample
from censreg.bayes.priors.theta import coupling
from censreg.families.generalized_pareto import GeneralizedPareto
from censreg.families.links import IDENTITY
from censreg.families.location_scale import LocationScale
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.maximum import maximise
from censreg.numerics import Array, Values
from censreg.numerics.quadrature import REACH

#: How far along the outer link the ridge is taken to be straight, in guessing at a row's peak.
_STRAIGHT_RIDGE = 3.0
#: A link within this relative distance of a pole, a thousand rounding errors, all but rounds onto it.
_NEAR_POLE = 2e-13


class LifetimeDensity(Density):
    """The likelihood times the priors, in the coordinates of each parameter's `Axis`.

    Where S = exp(-H/theta), theta is the inner parameter, and the data enter through two sums for each row.

    Attributes
    ----------
    inner, outer : int
        The positions of the two parameters in the family; `outer` is None if only one is free.
    """

    def __init__(self, likelihood: Likelihood, given: Given) -> None:
        family = likelihood.family
        self.likelihood = likelihood
        self.family = family
        self.given = given
        self.size = len(likelihood)
        free = [parameter.position for parameter in likelihood.free]
        self._joint_defaults = joint_defaults(likelihood, given)
        if self._joint_defaults:  # far out they underflow, and leave only scraps of a row
            self.trusted_depth = UNDERFLOW
            self.has_arbitrary_tails = True
        self.priors = {index: scalar_prior(likelihood, index, given, self._joint_defaults) for index in free}
        self.axes = {index: Axis.of(likelihood, index, self.priors[index]) for index in free}

        inner = (
            likelihood.estimated(family.pooled or family.exponent)
            or likelihood.estimated(family.regressed)
            or likelihood.free[0]
        )
        self.inner = inner.position
        self.outer = next((index for index in free if index != self.inner), None)
        self._has_statistics = family.pooled is not None and likelihood.counts.are_exact
        self._inner_is_theta = self._has_statistics and inner.name == family.pooled

        self._edge = likelihood.edge
        #: The statistics in terms of the edge's gap from the data, for a family in which they can be written so.
        self._gap_statistics = None
        if self._has_statistics and self._edge is not None:
            if family.support.exponential_after_edge:
                self._gap_statistics = threshold_statistics
            elif isinstance(family, GeneralizedPareto):
                self._gap_statistics = endpoint_statistics

        self.inner_reach = self._reach(self.inner)[0]
        if self.outer is not None:
            below, above = self._reach(self.outer)
            self.outer_reach = -below, above
        self._start, self._ridge_slope = self._starting_points()

        self._blocks = [likelihood.counts]
        is_smooth_in_time = family.support.edge is None and not family.thresholds and not family.step_starts
        if is_smooth_in_time:
            self._blocks = split_by_outcome(condensed(likelihood.counts, family.origin))

    def _reach(self, index: int) -> tuple[float, float]:
        """Return how far below and above zero the density can be evaluated along a coordinate."""
        family, counts = self.family, self.likelihood.counts
        parameter = self.likelihood.predictors[index]
        if parameter is self._edge and self._gap_statistics is not None:
            # If no unit outlives the first failure, a threshold's gap is all the exposure, and must not underflow.
            has_other_exposure = (counts.largest_time > counts.first_failure).all()
            return FAR, FAR if parameter.link is IDENTITY and has_other_exposure else REACH
        is_location = isinstance(family, LocationScale) and index == family.location
        if is_location or parameter.link is IDENTITY:
            return FAR, FAR
        return REACH, REACH

    def _starting_points(self) -> tuple[dict[int, tuple[Array, Array]], Array]:
        """Guess each coordinate's centre and spread, and the slope of the inner link's peak in the outer link."""
        likelihood, family, counts = self.likelihood, self.family, self.likelihood.counts
        beta = likelihood.coefficients(family.start(counts.without_intervals(family.origin), likelihood.fixed))
        errors = likelihood.units(beta) / np.sqrt(np.maximum(counts.failures, 1.0))[:, None]
        ridge_slope = np.zeros(self.size)
        if not self._inner_is_theta:  # every step of the search then passes over the data, so an ML fit pays
            fit = maximise(likelihood)
            beta = np.where(fit.ok[:, None], fit.beta, beta)
            errors = np.where(fit.ok[:, None], fit.errors, errors)
            if self.outer is not None:
                place = likelihood.predictors[self.outer].place.start
                ridge_slope = np.nan_to_num(fit.cov[:, 0, 1] / fit.cov[:, place, place])

        start = {}
        for place, parameter in enumerate(likelihood.free):
            index = parameter.position
            axis, link = self.axes[index], beta[:, place]
            fallback = self.priors[index].centre
            if fallback is None:
                fallback = np.log(np.abs(counts.time).max(axis=-1))
            centre = axis.position(np.where(np.isfinite(link) & (counts.failures > 0), link, fallback))
            spread = errors[:, place] * np.exp(-axis.log_slope(centre))
            start[index] = centre, np.where((spread > 0) & (spread < 2), spread, 1.0)
        return start, ridge_slope

    def outer_guess(self) -> tuple[Array, Array]:
        assert self.outer is not None
        return self._start[self.outer]

    def take(self, samples: Array) -> Density:
        if len(samples) == self.size:
            return self
        return LifetimeDensity(self.likelihood.take(samples), take_priors(self.given, samples))

    def links(self, outer: Array, inner: Array) -> list[Array]:
        eta = {index: np.asarray(per_sample(link, inner)) for index, link in self.likelihood.fixed.items()}
        eta[self.inner] = self.axes[self.inner].link(inner)
        if self.outer is not None:
            eta[self.outer] = self.axes[self.outer].link(outer)
        return [eta[index] for index in range(len(eta))]

    def near_rounded_spike(self, outer: Array, inner: Array) -> Array | None:
        support, edge = self.family.support, self._edge
        if edge is None or self._gap_statistics is not None or not support.spikes_at_edge:
            return None
        pole = per_sample(edge.link(support.edge_bound(self.likelihood.counts)), inner)
        # A log near zero has digits to spare, but the parameter itself has not.
        size = np.abs(pole) if edge.link is IDENTITY else np.maximum(np.abs(pole), 1.0)
        return np.abs(self.links(outer, inner)[edge.position] - pole) < _NEAR_POLE * size

    def has_joint_default(self, index: int) -> bool:
        """Whether a parameter's prior is part of one on the quantiles of the lives."""
        return any(index in prior.positions for prior in self._joint_defaults)

    def log_prior(self, index: int, x: Array, link: Array) -> Array:
        """Return the log prior density of a coordinate x, at which the parameter has this link."""
        return self.priors[index].log_density(link) + self.axes[index].log_slope(x)

    def conditional(self, outer: Array) -> Conditional:
        separate = self._under_separate_priors(outer)
        if not self._joint_defaults:
            return separate

        def log_density(inner: Array) -> Array:
            return separate.log_density(inner) + self.log_joint_default(outer[..., None], inner)

        return Conditional(log_density, separate.centre, separate.spread, guide=separate)

    def log_joint_default(self, outer: Array, inner: Array) -> Values:
        """Return the log of the default prior that the parameters share; zero if there is none."""
        eta = self.links(outer, inner)
        return sum(prior.log_density(eta) for prior in self._joint_defaults)

    def _under_separate_priors(self, outer: Array) -> Conditional:
        """Return the rows of the likelihood times every prior but a joint default."""
        column = outer[..., None]
        centre, spread = (np.broadcast_to(x[:, None], outer.shape) for x in self._start[self.inner])
        eta = self.links(column, centre[..., None])
        log_outer_prior: Values = 0.0
        if self.outer is not None:
            log_outer_prior = self.log_prior(self.outer, column, eta[self.outer])
            centre = self._ridge(eta[self.outer], eta[self.inner])
        if self._inner_is_theta:
            return self._along_theta(eta, self._statistics(eta, column), log_outer_prior, centre)

        def log_density(inner: Array) -> Array:
            eta = self.links(column, inner)
            value = self._log_likelihood(eta, inner)
            joint = self.given.get("alpha")
            if isinstance(joint, PowerGamma):  # the factor that couples its two parameters
                log_alpha, log_sigma = eta
                value = value - np.exp(log_alpha) * (np.log(joint.g) - joint.b * log_sigma)
            if (of_log_theta := self.priors[self.inner].of_log_theta) is not None:
                value = value + coupling(self.family, of_log_theta, eta)
            return value + log_outer_prior + self.log_prior(self.inner, inner, eta[self.inner])

        return Conditional(log_density, centre, spread)

    def _ridge(self, outer_link: Array, inner_start: Array) -> Array:
        """Guess the inner coordinate of each row's peak, by the regression of one link on the other."""
        assert self.outer is not None
        outer_start = self.axes[self.outer].link(self._start[self.outer][0])[:, None, None]
        moved = np.clip(outer_link - outer_start, -_STRAIGHT_RIDGE, _STRAIGHT_RIDGE)
        return self.axes[self.inner].position(inner_start + self._ridge_slope[:, None, None] * moved)[..., 0]

    def _log_likelihood(self, eta: Sequence[Array], inner: Array) -> Array:
        """Return the log-likelihood where the inner parameter is not theta."""
        family = self.family
        if not self._has_statistics:
            return log_likelihood_at_nodes(family, self._blocks, eta, inner.shape)
        log_rates, log_exposure = self._statistics(eta, inner)
        log_theta = family.log_theta(eta)
        failures = per_sample(self.likelihood.counts.failures, log_rates)
        return log_rates - failures * log_theta - np.exp(log_exposure - log_theta)

    def _statistics(self, eta: Sequence[Array], x: Array) -> Statistics:
        """Return the statistics at nodes x of the parameter other than theta."""
        if self._gap_statistics is None:
            return regular_statistics(self.family, self.likelihood.counts, eta, x.size)
        assert self._edge is not None
        return self._gap_statistics(self.family, self.likelihood.counts, self.axes[self._edge.position], x)

    def _along_theta(
        self, eta: Sequence[Array], statistics: Statistics, log_outer_prior: Values, guess: Array
    ) -> Conditional:
        """Along theta the likelihood is a gamma kernel; a conjugate prior only changes its two constants."""
        axis, prior = self.axes[self.inner], self.priors[self.inner]
        power = self.family.theta_power(*self.family.natural(eta))
        kernel = theta_kernel(self.likelihood, self.given, prior, power, statistics.log_exposure, eta)
        constant = statistics.log_rates + log_outer_prior
        of_log_theta = prior.of_log_theta
        if of_log_theta is not None:
            constant = constant + np.log(np.abs(power))  # the Jacobian of log(theta) in the inner link

        def log_density(inner: Array) -> Array:
            link = axis.link(inner)
            log_theta = power * link
            value = constant - kernel.shape * log_theta - np.exp(kernel.log_rate - log_theta)
            if kernel.conjugate:
                return value
            if of_log_theta is not None:
                return value + of_log_theta.log_density(log_theta)
            return value + self.log_prior(self.inner, inner, link)

        centre, spread = self._theta_peak(kernel, power, guess.shape)
        usable = np.isfinite(centre + spread)
        centre = np.where(usable, centre, guess)
        spread = np.minimum(np.where(usable, spread, 1.0), self.inner_reach)
        exact = kernel.conjugate and prior.kernel is not None and bool(np.min(kernel.shape) >= 1)
        return Conditional(log_density, centre, spread, exact)

    def _theta_peak(self, kernel: ThetaKernel, power: Values, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the centre and spread of each row, as `shape`, from the mode and curvature of its gamma kernel."""
        axis, prior = self.axes[self.inner], self.priors[self.inner]
        mode = (kernel.log_rate - np.log(np.maximum(kernel.shape, 0.5))) / power
        mode = np.broadcast_to(mode, (*shape, 1))
        centre = np.clip(axis.position(mode), -self.inner_reach, self.inner_reach)
        spread = np.exp(-axis.log_slope(centre)) / np.abs(power) / np.sqrt(np.maximum(kernel.shape, 1.0))
        if not kernel.conjugate and prior.centre is not None and prior.spread is not None:
            # Weigh the two peaks by their precision, so that the search starts close whichever of them dominates.
            prior_centre = per_sample(prior.centre, mode)
            prior_spread = per_sample(prior.spread, mode)
            prior_share = 1 / (1 + np.maximum(kernel.shape, 1e-3) * (power * prior_spread) ** 2)
            between = mode + prior_share * (prior_centre - mode)
            centre = axis.position(np.where(np.isfinite(mode), between, prior_centre))
            spread = np.minimum(spread, np.maximum(prior_spread, 1.0))
        return centre[..., 0], spread[..., 0]
