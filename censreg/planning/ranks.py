"""Expectations under progressive censoring, as sums of positive terms.

Let withdrawn items run on, unseen. The number of failures among all n items, seen or not, is binomial. Which of them
are seen does not depend on the times, and follows a small Markov chain. So each expectation is a weighted sum of
integrals, one for each rank, in which the weights know only the plan and the integrals only the distribution.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from censreg.numerics import Array, chunks

_NODES, _WEIGHTS = special.roots_legendre(12)
_NEGLIGIBLE = 1e-200
#: The largest cumulative hazard at which anything is evaluated; exp(-hazard) underflows soon after.
FARTHEST = 650.0


class Weights(NamedTuple):
    """The state of a test after each number of failures, seen or unseen; arrays are (ranks, plans)."""

    running: Array  # chance that the test goes on
    at_risk: Array  # expected items on test
    ending: Array  # the same, counting only tests that the next failure ends


def walk(
    rates: Array, start: Array, n: int, chances: Array | None = None, mixing: Array | None = None
) -> tuple[Weights, Array]:
    """Follow tests through the failures of a pool of `n` items.

    `rates` (stages, plans) holds the items on test at each stage, and `start` the chance of starting there. A seen
    failure leads to the next stage, or out of the last; with `mixing`, also from one column to another. Given the
    `chances` of each number of failures by some time, the second result is the chance of each stage at that time.
    """
    stages, steps = len(rates), n if chances is None else len(chances)
    weights, final = np.zeros((3, steps, rates.shape[1])), np.zeros(rates.shape)
    state = np.vstack([start, np.zeros(rates.shape[1])])
    low, high = 0, stages
    for rank in range(steps):
        if rank % 8 == 0:
            occupied = np.flatnonzero(state[low:high].max(axis=1) > _NEGLIGIBLE)
            if not len(occupied):
                return Weights(*weights[:, :rank]), final
            state[low + occupied[-1] + 1 : high] = 0.0
            low, high = low + occupied[0], low + occupied[-1] + 1
        here, on_test, alive = state[low:high], rates[low:high], n - rank
        flow = here * on_test
        weights[0, rank], weights[1, rank] = here.sum(axis=0), flow.sum(axis=0)
        if high == stages:
            weights[2, rank] = flow[-1]
        if chances is not None:
            final[low:high] += chances[rank] * here
        here *= (alive - on_test) / alive  # exactly zero once no unseen item is left
        state[low + 1 : high + 1] += (flow if mixing is None else flow @ mixing) / alive
        high = min(high + 1, stages)
    return Weights(*weights), final


def failure_chances(n: int, ranks: Array, hazard: Array | float) -> Array:
    """Return the binomial chance that `ranks` of `n` items have failed at a finite cumulative hazard."""
    log_ways = -np.log(n + 1) - special.betaln(n - ranks + 1, ranks + 1)
    log_failed = np.log(np.maximum(-np.expm1(-hazard), 1e-320))
    return np.exp(log_ways + ranks * log_failed - (n - ranks) * hazard)


def likely_ranks(n: int, hazard: float) -> tuple[int, int]:
    """Bound the failures among `n` items. The lower bound is generous, as a heavy tail gives weight to late ends."""
    mean = -n * np.expm1(-hazard)
    spread = 10 * np.sqrt(mean * np.exp(-hazard))
    return max(int(mean - spread - 500), 0), min(int(mean + spread + 40), n)


def outlasts(alive: Array | float, growth: Array | float) -> Array:
    """Whether exp(growth * hazard) has an infinite mean at the first failure of `alive` items."""
    return np.asarray(alive <= growth * (1 + 1e-7))


def rank_integrals(n: int, ranks: int, length: float, function: Callable[[Array], Array], growth: Array) -> Array:
    """Integrate `function` against the chance of each number of failures below `ranks`, over hazards up to `length`.

    `function` gives (hazards, columns), and far out each column grows like exp(growth * hazard). The result is
    (ranks, columns): NaN where the function could not be evaluated, and meaningless for a rank that `outlasts`.
    """
    end = min(length, FARTHEST, 600 / max(growth.max(), 1e-9))
    hazards, weights = _rule(n, end)
    values = function(hazards)
    known = np.isfinite(values).all(axis=1, keepdims=True)
    terms = weights[:, None] * np.hstack([np.where(known, values, 0.0), ~known])
    totals, every = np.zeros((ranks, terms.shape[1])), np.arange(ranks)
    for part in chunks(len(hazards), 96):
        rows = slice(likely_ranks(n, hazards[part][0])[0], likely_ranks(n, hazards[part][-1])[1])
        totals[rows] += failure_chances(n, every[rows, None], hazards[part]) @ terms[part]
    totals, lost = totals[:, :-1], totals[:, -1:] * (n - every[:, None])
    if length > end:
        # From here on each integrand is a single exponential.
        alive = (n - every)[:, None]
        last = failure_chances(n, every[:, None], end) * np.nan_to_num(function(np.array([end])), posinf=0, neginf=0)
        rest = np.where(outlasts(alive, growth), 0.0, last / (alive - growth))
        totals += rest * -np.expm1(-np.maximum(alive - growth, 1e-9) * (length - end))
    return np.where(lost > 1e-10, np.nan, totals)


def _rule(n: int, end: float) -> tuple[Array, Array]:
    """Gauss-Legendre panels in the log odds of failure, each at most two standard deviations of a rank wide."""
    top, log_n = end + np.log(-np.expm1(-end)), np.log(n)
    bottom = min(top, -log_n) - 38
    edges = np.concatenate(
        [
            np.arange(bottom, -log_n - 4, 4.0),
            np.arange(-log_n - 4, log_n + 8, 1.5),
            2 * np.log(np.tan(np.linspace(0, np.pi / 2, int(1.6 * np.sqrt(n)) + 3)[1:-1])),
            np.arange(log_n + 8, 60, 4.0),
            np.arange(60, FARTHEST, 15.0),
        ]
    )
    edges = np.append(np.unique(edges[edges < top]), top)
    half = np.diff(edges)[:, None] / 2
    log_odds = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    return np.logaddexp(0.0, log_odds), (half * _WEIGHTS).ravel() * special.expit(log_odds)
