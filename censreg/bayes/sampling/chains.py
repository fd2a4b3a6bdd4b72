"""Run emcee until its chains have mixed, and measure how well they have."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from censreg.bayes.sampling.target import Target
from censreg.numerics import Array, quiet
from censreg.progress import progress_bar

_LEAST_ESS = 1000
_MOST_R_HAT = 1.02
#: Beyond these, the limits of an interval are mostly Monte Carlo error.
_USELESS_ESS, _USELESS_R_HAT = 400, 1.05
_LEAST_WALKERS = 40
_LEAST_STEPS = 200
_DOUBLINGS = 3
_PROPOSAL_DEGREES = 5.0


class Diagnostics(NamedTuple):
    """The effective sample size and the split R-hat of each parameter."""

    ess: Array
    r_hat: Array

    @property
    def mixed(self) -> bool:
        """Whether the chains can be trusted."""
        return bool(self.ess.min() >= _LEAST_ESS and self.r_hat.max() <= _MOST_R_HAT)

    @property
    def usable(self) -> bool:
        """Whether the chains give a rough answer, at least."""
        return bool(self.ess.min() >= _USELESS_ESS and self.r_hat.max() <= _USELESS_R_HAT)


@quiet
def diagnose(chain: Array) -> Diagnostics:
    """Diagnose (steps, walkers, parameters) draws, on their normal scores (Vehtari et al., 2021)."""
    from emcee.autocorr import integrated_time

    steps, walkers, size = chain.shape
    ranks = np.column_stack([_ranks(column, walkers) for column in chain.reshape(-1, size).T])
    scores = special.ndtri((ranks + 0.5) / len(ranks)).reshape(chain.shape)
    ess = steps * walkers / np.maximum(integrated_time(scores, tol=0), 1.0)

    half = steps // 2
    halves = np.concatenate([scores[:half], scores[half : 2 * half]], axis=1)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    return Diagnostics(ess, np.sqrt((half - 1) / half + between / within))


def _ranks(draws: Array, walkers: int) -> Array:
    """Rank from 0, breaking ties by the order of the draws or, if there are too many for that, by a fixed shuffle.

    Many draws of an edge can round onto its bound. Ranked in their order they would look like a trend.
    """
    tied = max((draws == draws.min()).mean(), (draws == draws.max()).mean())
    if tied <= 1 / walkers:  # no more than one stuck walker would give
        return draws.argsort(kind="stable").argsort()
    shuffle = np.random.default_rng(0).permutation(len(draws))
    return np.lexsort([shuffle, draws]).argsort()


@quiet
def run_chains(target: Target, draws: int, rng: np.random.Generator) -> Array:
    """Return (steps, walkers, parameters) points of the target, `draws` or more of them."""
    ensemble = _Ensemble(target, rng)
    warm_up = ensemble.advance(100 + 10 * ensemble.size)
    warm_up = ensemble.advance(150, recent=warm_up[len(warm_up) // 2 :])
    steps = max(-(-draws // ensemble.walkers), _LEAST_STEPS)
    chain = ensemble.advance(steps, recent=warm_up[50:])
    for _ in range(_DOUBLINGS):
        if diagnose(chain).mixed:
            break
        chain = ensemble.advance(2 * len(chain), recent=chain)  # what went before counts as warm-up
    return chain


class _Ensemble:
    """Walkers that start around the mode."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        import emcee

        self.target = target
        self.size = target.likelihood.size
        self.walkers = max(_LEAST_WALKERS, 4 * self.size)
        mode, widths = target.peak
        start = mode + widths * rng.standard_normal((self.walkers, self.size))
        for _ in range(60):
            impossible = ~np.isfinite(target.log_density(start))
            if not impossible.any():
                break
            start[impossible] = (start[impossible] + mode) / 2
        self.state = emcee.State(start, random_state=np.random.RandomState(rng.integers(2**32)).get_state())

    def advance(self, steps: int, recent: Array | None = None) -> Array:
        """Move by differential evolution (ter Braak, 2006) and, given `recent` draws, by independent proposals."""
        import emcee

        moves = [(emcee.moves.DEMove(sigma=0.3), 0.5)]
        if recent is not None:
            moves.append((emcee.moves.MHMove(_independent_proposal(recent.reshape(-1, self.size))), 0.7))
        sampler = emcee.EnsembleSampler(self.walkers, self.size, self.target.log_density, moves=moves, vectorize=True)
        sampler.log_prob_fn = self.target.log_density  # emcee's wrapper prints every walker on an error, or Ctrl-C
        with progress_bar("sampling", steps, "step") as advance:
            for state in sampler.sample(self.state, iterations=steps, skip_initial_state_check=True):
                self.state = state
                advance(1)
        return sampler.get_chain()


def _independent_proposal(recent: Array) -> Callable[[Array, np.random.RandomState], tuple[Array, Array]]:
    """Propose from a Student law fitted to earlier draws, which crosses a near-normal posterior in one step."""
    size = recent.shape[1]
    centre = recent.mean(axis=0)
    correlation = np.atleast_2d(np.corrcoef(recent.T)) + 1e-12 * np.eye(size)
    root = np.linalg.cholesky(correlation) * recent.std(axis=0)[:, None]
    inverse_root = np.linalg.inv(root)

    def log_density(x: Array) -> Array:
        squared_distance = (((x - centre) @ inverse_root.T) ** 2).sum(axis=1)
        return -(_PROPOSAL_DEGREES + size) / 2 * np.log1p(squared_distance / _PROPOSAL_DEGREES)

    def propose(current: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        spread = np.sqrt(_PROPOSAL_DEGREES / random.chisquare(_PROPOSAL_DEGREES, (len(current), 1)))
        proposed = centre + spread * (random.standard_normal(current.shape) @ root.T)
        return proposed, log_density(current) - log_density(proposed)

    return propose
