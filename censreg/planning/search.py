"""A search among removal vectors too many to list: move withdrawals between the stages of the most promising plans."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.numerics import Array
from censreg.planning.candidates import Scorer, Scores, Size, efficient, places

_BEAM = 24


@dataclass(frozen=True)
class Goal:
    """Minimise the score `criterion`, keeping each score in `limits` at or below its limit."""

    criterion: str
    limits: Mapping[str, float]
    #: Whether the best plan is wanted for every duration at once.
    whole_frontier: bool = False

    def excess(self, scores: Scores) -> Array:
        """How far each plan is over the limits, as a share of them; zero if it meets them."""
        shares = [scores[name] / limit - 1 - 1e-12 for name, limit in self.limits.items()]
        return np.max([np.zeros(len(scores["duration"])), *shares], axis=0)

    def ranking(self, scores: Scores) -> Array:
        """Index the plans that meet the limits, best first; of equal plans, the shorter, then the more precise."""
        allowed = np.flatnonzero(self.excess(scores) == 0)
        keys = (places(scores[name][allowed]) for name in ("variance", "duration", self.criterion))
        return allowed[np.lexsort(tuple(keys))]

    def leaders(self, scores: Scores) -> Array:
        """Index plans from the most to the least worth improving; any leading part of a frontier is spread over it."""
        if self.whole_frontier:
            front = efficient(scores["duration"], scores[self.criterion])
            return front[np.argsort(np.append(np.arange(len(front) - 1) * 0.618034 % 1, -1), kind="stable")]
        excess = self.excess(scores)
        over = np.flatnonzero(excess > 0)
        return np.append(self.ranking(scores), over[np.argsort(excess[over], kind="stable")])

    def promising(self, scores: Scores, plans: Array) -> Array:
        """Index the plans worth improving, in order.

        The last two withdrawals weigh most on the duration, so under a limit each ending has a local optimum of its
        own. The leading endings are therefore each given a beam.
        """
        leaders, excess, value = self.leaders(scores), self.excess(scores), scores[self.criterion]
        if self.whole_frontier:
            return leaders
        ranked, over = leaders[excess[leaders] == 0], leaders[excess[leaders] > 0]

        def beams(ranked: Array, over: Array, width: int) -> list[Array]:
            """The best plans, and those just over a limit that would be better: the optimum lies between them."""
            tempting = over[value[over] < value[ranked[0]]] if len(ranked) else over
            return [ranked[:width], tempting[:width], tempting[efficient(excess[tempting], value[tempting])[:width]]]

        chosen = beams(ranked, over, _BEAM)
        last = plans[:, -1].astype(np.int64)
        for endings, niches in ((last, 6), (last * (plans.max() + 1) + plans[:, -2:][:, 0], 16)):
            of_ranked, of_over = endings[ranked], endings[over]
            for ending in pd.unique(endings[leaders])[:niches]:
                chosen += beams(ranked[of_ranked == ending], over[of_over == ending], 2 * _BEAM // niches)
        turn = np.concatenate([np.arange(len(beam)) for beam in chosen])
        return pd.unique(np.concatenate(chosen)[np.argsort(turn, kind="stable")])


def search(scorer: Scorer, size: Size, goal: Goal, most_plans: int) -> tuple[Array, Scores, bool]:
    """Score the neighbours of `promising` plans until none is left; say too whether that was before `most_plans`."""
    plans = _simple_plans(size, most_plans // 4)
    scores, seen = scorer(size, plans), {plan.tobytes() for plan in plans}
    explored: set[int] = set()
    while waiting := [index for index in goal.promising(scores, plans).tolist() if index not in explored]:
        if len(plans) >= most_plans:
            return plans, scores, False
        fresh: list[Array] = []
        # Few at first, while the best plan is still on the move.
        for index in waiting[: 2 + len(explored) // 2]:
            explored.add(index)
            for plan in _neighbours(plans[index]):
                if (key := plan.tobytes()) not in seen:
                    seen.add(key)
                    fresh.append(plan)
            if len(fresh) >= most_plans // 8:
                break
        if fresh:
            new = np.array(fresh[: most_plans - len(plans)])
            plans = np.vstack([plans, new])
            scores = {name: np.append(scores[name], values) for name, values in scorer(size, new).items()}
    return plans, scores, True


def _ladder(top: int, dense: int) -> Array:
    """Whole numbers from 1 to `top`: each one up to `dense`, then ever further apart."""
    rungs = np.concatenate([np.arange(1, dense), dense * 1.6 ** np.arange(30), [top]])
    return np.unique(rungs[(rungs <= top) & (rungs > 0)].astype(np.int32))


def _simple_plans(size: Size, most: int) -> Array:
    """Plans that withdraw at one stage, or at one stage and the last; optimal plans tend to lie near them."""
    spare, last = size.n - size.failures, size.failures - 1
    amounts = np.unique(np.concatenate([[0, spare], _ladder(spare, 8), spare - _ladder(spare, 8)]))
    amounts = amounts[np.linspace(0, len(amounts) - 1, min(len(amounts), math.isqrt(most))).astype(int)]
    stages = np.linspace(0, last, min(size.failures, most // len(amounts))).astype(int)
    stage, amount = (grid.ravel() for grid in np.meshgrid(stages, amounts))
    plans = np.repeat(size.type_ii(), len(stage), axis=0)
    plans[:, -1] -= amount
    plans[np.arange(len(stage)), stage] += amount
    return np.unique(plans, axis=0)


def _neighbours(plan: Array) -> Array:
    """The plans that move some or all of one stage's withdrawals to another stage."""
    used, last, moved = np.flatnonzero(plan), len(plan) - 1, [plan[None]]
    distances = _ladder(last, 30 if last < 40 else 3)
    for source in used:
        targets = np.concatenate([source - distances, source + distances, used, [0, 1, last - 1, last]])
        targets = np.unique(targets[(targets >= 0) & (targets <= last) & (targets != source)])
        target, amount = (grid.ravel() for grid in np.meshgrid(targets, _ladder(plan[source], 4)))
        block = np.tile(plan, (len(target), 1))
        block[:, source] -= amount
        block[np.arange(len(target)), target] += amount
        moved.append(block)
    return np.vstack(moved)
