"""Adaptive importance sampling: fit a heavy-tailed proposal to the posterior, weigh its draws, and resample them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from censreg.bayes.sampling.laplace import solve_slice
from censreg.bayes.sampling.proposals import StudentMixture
from censreg.bayes.sampling.target import Target
from censreg.numerics import Array, quiet

_CHAINS = 4
_LEAST_DRAWS = 8000
#: The effective sample size that is sought: a share of the draws asked for, as Markov chains reach, and a least one.
_EFFECTIVE_SHARE, _LEAST_EFFECTIVE = 0.25, 4500
_PILOT_POINTS = 1024
_MOST_COMPONENTS = 16
_WIDE_SHARE, _WIDE_FACTOR = 0.12, 2.5
#: The efficiency, effective sample size over points, that each pilot in turn must show to be followed by a full run.
#: The first two may look good merely because they missed a tail.
_EFFICIENCY_NEEDED = (np.inf, np.inf, 0.45, 0.35, 0.2, 0.15, 0.1, 0.1, 0.1, 0.1)
#: A posterior whose log departs from a quadratic by less than this, in root mean square, needs no adaptation.
_NEARLY_NORMAL = 0.15
#: A point with more than this share of the weight marks a region that the proposal all but misses.
_HEAVIEST_POINT = 0.0015
_MOST_POINTS_PER_EFFECTIVE_DRAW = 20
_NEWTON_ITERATIONS = 30


class _Weighted(NamedTuple):
    """(points, size) draws of a proposal, with the log densities of the posterior and of the proposal there."""

    points: Array
    log_posterior: Array
    log_proposal: Array

    @classmethod
    def drawn(cls, target: Target, proposal: StudentMixture, count: int, rng: np.random.Generator) -> _Weighted:
        defensive = proposal.with_wide_copies(_WIDE_SHARE, _WIDE_FACTOR)
        points = defensive.draw(count, rng)
        return cls(points, target.log_density(points), defensive.log_density(points))

    def tempered_weights(self, power: float) -> Array:
        """Return weights that add up to one, for the posterior raised to a power."""
        log_weights = power * self.log_posterior - self.log_proposal
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum()

    @property
    def weights(self) -> Array:
        return self.tempered_weights(1.0)

    @property
    def effective_size(self) -> float:
        """Kish's effective sample size."""
        return float(1 / (self.weights @ self.weights))

    @property
    def efficiency(self) -> float:
        return self.effective_size / len(self.weights)


@quiet
def importance_draws(target: Target, draws: int, rng: np.random.Generator) -> Array | None:
    """Return (steps, chains, parameters) equally weighted points; None if the weights are too uneven to trust."""
    draws = _CHAINS * -(-max(draws, _LEAST_DRAWS) // _CHAINS)
    try:
        weighted = _adapt_and_draw(target, max(_EFFECTIVE_SHARE * draws, _LEAST_EFFECTIVE), rng)
    except np.linalg.LinAlgError:  # the posterior is too narrow in some direction for a covariance to hold
        return None
    if weighted is None:
        return None
    return _resampled(weighted, draws, rng).reshape(_CHAINS, draws // _CHAINS, -1).swapaxes(0, 1)


def _adapt_and_draw(target: Target, effective_size: float, rng: np.random.Generator) -> _Weighted | None:
    """Draw pilot samples, each from a proposal that is fitted to those before it, until one is worth a full run."""
    proposal = _laplace_proposal(target)
    pilot_points = _PILOT_POINTS * (1 + target.likelihood.size // 8)
    seen: list[_Weighted] = []
    for needed in _EFFICIENCY_NEEDED:
        pilot = _Weighted.drawn(target, proposal, pilot_points, rng)
        if not np.isfinite(pilot.efficiency):
            return None
        is_ready = pilot.efficiency > needed or (not seen and _departure_from_normal(pilot, proposal) < _NEARLY_NORMAL)
        seen.append(pilot)

        if is_ready:
            count = _PILOT_POINTS * int(np.ceil(effective_size / pilot.efficiency / _PILOT_POINTS))
            full = _Weighted.drawn(target, proposal, count, rng)
            if full.effective_size > 0.8 * effective_size and full.weights.max() < _HEAVIEST_POINT:
                return full
            seen.append(full)
            if sum(len(sample.points) for sample in seen) > _MOST_POINTS_PER_EFFECTIVE_DRAW * effective_size:
                return None
        proposal = _refitted(proposal, seen[-3:])
    return None


def _departure_from_normal(sample: _Weighted, laplace: StudentMixture) -> float:
    """Return the posterior standard deviation of the error that Laplace's approximation makes in the log density."""
    weights = sample.weights
    standard = np.linalg.solve(laplace.roots[0], (sample.points - laplace.centres[0]).T)
    errors = np.where(weights > 0, sample.log_posterior + (standard**2).sum(axis=0) / 2, 0.0)
    return float(np.sqrt(weights @ (errors - weights @ errors) ** 2))


def _laplace_proposal(target: Target) -> StudentMixture:
    """Centre the proposal on the mode, with the curvature there."""
    start = target.best_start
    units = target.likelihood.units(target.beta(start[None]))[0]
    units[list(target.axes)] = 1.0
    rough_errors = units / np.sqrt(1 + target.likelihood.counts.failures[0])
    found, _ = solve_slice(target, start, np.diag(rough_errors), _NEWTON_ITERATIONS)
    if found is not None:
        return StudentMixture.around(found.point, found.frame)
    mode, widths = target.peak
    return StudentMixture.around(mode, np.diag(widths))


def _refitted(proposal: StudentMixture, samples: list[_Weighted]) -> StudentMixture:
    """Fit the proposal to the pooled samples, with twice the components if there are draws enough for that.

    It is fitted to a root of the posterior, which has the same shape but reaches further along every ridge.
    """
    components, size = proposal.centres.shape
    power = 1 / (1 + np.sqrt(3 / size))  # nearer to 1 in many dimensions, where spreading out costs more
    points, weights = [], []
    for sample in samples:
        # Truncation (Ionides, 2008) keeps one point from deciding the fit.
        truncated = np.minimum(sample.tempered_weights(power), len(sample.points) ** -0.5)
        matters = truncated > 1e-3 / len(truncated)
        points.append(sample.points[matters])
        weights.append(truncated[matters] * truncated.sum() / (truncated @ truncated))
    pooled_points, pooled_weights = np.vstack(points), np.concatenate(weights)

    parameters_of_each = size * (size + 3) / 2
    if components < _MOST_COMPONENTS and pooled_weights.sum() > 8 * components * parameters_of_each:
        proposal = proposal.split()
    return proposal.fitted_to(pooled_points, pooled_weights)


def _resampled(weighted: _Weighted, draws: int, rng: np.random.Generator) -> Array:
    """Resample systematically (Kitagawa, 1996), in a random order.

    A point's copies stay together, as they do when a Markov chain rejects moves. So the diagnostics of chains apply,
    and their effective sample size allows for the copies.
    """
    order = rng.permutation(len(weighted.weights))
    cumulative = np.cumsum(weighted.weights[order])
    levels = (np.arange(draws) + rng.random()) / draws * cumulative[-1]
    return weighted.points[order[np.searchsorted(cumulative, levels)]]
