"""The log posterior of one sample, in coordinates that range over the whole line."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from censreg.bayes.engines.axes import Axis
from censreg.bayes.priors.defaults import Given
from censreg.bayes.priors.regression import RegressionPrior
from censreg.bayes.sampling.edges import GapLikelihood, in_log_gap
from censreg.errors import EstimationError
from censreg.families.composite.mixture import Mixture
from censreg.likelihood.maximum import maximise
from censreg.likelihood.objective import Objective
from censreg.likelihood.predictor import Predictor
from censreg.likelihood.searches.mixture import is_exchangeable, out_of_order
from censreg.likelihood.status import Maximum
from censreg.numerics import Array, quiet
from censreg.numerics.quadrature import locate

_GRADIENT_STEP = 1e-4  # in widths of the posterior


class Target:
    """What the sampler draws from. Its points x are (draws, parameters).

    A parameter with covariates has the solver's coefficients as its coordinates. Any other has its position on an
    `Axis`, as in the quadrature, which close to a bound is the log of the gap.

    Attributes
    ----------
    prior : RegressionPrior
    edge_place : int or None
        The coordinate of an end of the support, if the data bound it and its prior reaches that bound.
    bound : float
        That bound, as a time; set only if an end of the support is estimated.
    """

    @quiet
    def __init__(self, objective: Objective, given: Given, maximum: Maximum | None = None) -> None:
        if maximum is not None:  # a study finds those of all its samples at once
            self.maximum = maximum
        self.objective = objective
        self.likelihood = likelihood = objective.likelihood
        self.prior = RegressionPrior(objective, given)
        self.axes = {
            predictor.place.start: Axis.of(likelihood, predictor.position, self.prior.priors[predictor.place.start])
            for predictor in likelihood.free
            if predictor.design is None
        }
        self.edge_place: int | None = None
        self._gap_likelihood: GapLikelihood | None = None
        self._stretched = False
        # Like components could swap their names. The first is the one with the smaller median.
        self._is_ordered = isinstance(likelihood.family, Mixture) and is_exchangeable(likelihood)
        if likelihood.edge is not None:
            self._set_up_edge(likelihood.edge)

    def _set_up_edge(self, edge: Predictor) -> None:
        likelihood, place = self.likelihood, edge.place.start
        support = likelihood.family.support
        self.bound = float(support.edge_bound(likelihood.counts)[0])
        prior = self.prior.priors[place]
        linked_bound = edge.link(self.bound)
        if not np.isfinite(linked_bound):  # as for a threshold when nothing failed
            self.axes[place] = replace(self.axes[place], low=prior.low, high=prior.high)
        elif prior.low <= linked_bound <= prior.high:
            self.edge_place = place
            self._gap_likelihood = in_log_gap(likelihood, self.bound)
            # Under a spike the log of the gap has a power tail, which a sinh makes exponential.
            self._stretched = support.spikes_at_edge

    def _on_axis(self, x: Array, place: int) -> Array:
        """Return the (1, draws) positions on one axis."""
        if self._stretched and place == self.edge_place:
            return np.sinh(x[None, :, place])
        return x[None, :, place]

    @quiet
    def beta(self, x: Array) -> Array:
        """Map points to the solver's coefficients, in which a tiny gap rounds to none."""
        beta = x.copy()
        for place, axis in self.axes.items():
            beta[:, place] = axis.link(self._on_axis(x, place))[0]
        return beta

    @quiet
    def position(self, beta: Array) -> Array:
        """Map the solver's coefficients to points; those on or beyond a bound, to a point just inside it."""
        x = beta.copy()
        for place, axis in self.axes.items():
            x[:, place] = axis.position(beta[None, :, place])[0]
        if self._stretched:
            x[:, self.edge_place] = np.arcsinh(x[:, self.edge_place])
        return x

    @quiet
    def log_gap(self, x: Array) -> Array:
        """Return the log of the distance, on the link scale, from the edge to its bound."""
        assert self.edge_place is not None
        axis = self.axes[self.edge_place]
        position = self._on_axis(x, self.edge_place)
        if self.likelihood.family.support.starts_at_edge:
            return axis.log_gap_below_high(position)[0]
        return axis.log_gap(position)[0]

    @quiet
    def log_density(self, x: Array) -> Array:
        """Return the log posterior, up to a constant; -inf where it cannot be evaluated."""
        beta = self.beta(x)
        log_slopes = {place: axis.log_slope(self._on_axis(x, place)) for place, axis in self.axes.items()}
        if self._gap_likelihood is None:
            log_likelihood = self.likelihood.value(beta)
        else:
            assert self.edge_place is not None
            with_gap = beta.copy()
            with_gap[:, self.edge_place] = log_gap = self.log_gap(x)
            log_likelihood = self._gap_likelihood.likelihood.value(with_gap)
            log_slopes[self.edge_place] -= self._gap_likelihood.gap_power * log_gap
        total = log_likelihood + self.prior.log_density(beta) + sum(log_slopes.values())
        if self._is_ordered:
            total = np.where(out_of_order(self.likelihood, beta), -np.inf, total)
        if self._stretched:
            total = total + np.log(np.cosh(x[:, self.edge_place]))
        return np.where(total < np.inf, total, -np.inf).reshape(-1)

    @cached_property
    def maximum(self) -> Maximum:
        """The maximum of the likelihood alone, or the finding that there is none."""
        return maximise(self.likelihood)

    @cached_property
    @quiet
    def peak(self) -> tuple[Array, Array]:
        """The mode, and the posterior's width along each coordinate there."""
        start = self.best_start
        widths = self._widths(start)
        size = len(start)
        steps = _GRADIENT_STEP * np.eye(size)

        def loss_and_gradient(z: Array) -> tuple[float, Array]:
            points = start + widths * np.vstack([z, z + steps, z - steps])
            values = np.maximum(self.log_density(points), -1e300)
            above, below = values[1 : size + 1], values[size + 1 :]
            return -values[0], (below - above) / (2 * _GRADIENT_STEP)

        found = optimize.minimize(loss_and_gradient, np.zeros(size), jac=True, method="BFGS", tol=1e-2)
        mode = start + widths * found.x
        return mode, self._widths(mode)

    @cached_property
    @quiet
    def best_start(self) -> Array:
        """The best of the ML estimate, the family's rough one, and each of them moved to the priors' centres."""
        likelihood, priors, functions = self.likelihood, self.prior.priors, self.prior.functions
        rough = likelihood.counts.without_intervals(likelihood.family.origin)
        estimates = [
            self.maximum.beta[0],
            likelihood.coefficients(likelihood.family.start(rough, likelihood.fixed))[0],
        ]
        starts = list(estimates)
        for estimate in estimates:
            values = np.nan_to_num(functions @ estimate, posinf=0.0, neginf=0.0)
            centres = values.copy()
            only_where_ruled_out = values.copy()
            for place, prior in enumerate(priors):
                if prior.centre is not None:
                    centres[place] = np.ravel(prior.centre)[0]
                if not prior.low < values[place] < prior.high:
                    only_where_ruled_out[place] = centres[place]
            starts += [np.linalg.solve(functions, centres), np.linalg.solve(functions, only_where_ruled_out)]
        points = self.position(np.array(starts))
        heights = self.log_density(points)
        if not np.isfinite(heights.max()):
            raise EstimationError("The prior gives no weight to any parameters under which the data are possible.")
        return points[heights.argmax()]

    def _widths(self, point: Array) -> Array:
        size = len(point)

        def along_axes(shifts: Array) -> Array:
            moved = point + shifts[..., None] * np.eye(size)[:, None, :]
            return self.log_density(moved.reshape(-1, size)).reshape(shifts.shape)

        return locate(along_axes, np.zeros(size), np.full(size, 0.1), 1e300, 200)[1]
