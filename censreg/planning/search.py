"""A search among removal vectors too many to list: move withdrawals between the stages of the most promising plans."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from censreg.numerics import Array
from censreg.planning.candidates import Scorer, Scores, Size, efficient, places

_BEAM = 24


@dataclass(frozen=True)
class Goal:
    """Minimise the score `criterion`, keeping each score in `limits` at or below its limit."""

    criterion: str
    limits: Mapping[str, float]

    def excess(self, scores: Scores) -> Array:
        """How far each plan is over the limits, as a share of them; zero if it meets them."""
        shares = [scores[name] / limit - 1 - 1e-12 for name, limit in self.limits.items()]
        return np.max([np.zeros(len(scores["duration"])), *shares], axis=0)

    def ranking(self, scores: Scores) -> Array:
        """Index the plans that meet the limits, best first; of equal plans, the shorter, then the more precise."""
        allowed = np.flatnonzero(self.excess(scores) == 0)
        keys = (places(scores[name][allowed]) for name in ("variance", "duration", self.criterion))
        return allowed[np.lexsort(tuple(keys))]

    def promising(self, scores: Scores) -> Array:
        """The best plans, and those just over a limit that would be better still: the optimum lies between them."""
        best, excess, value = self.ranking(scores)[:_BEAM], self.excess(scores), scores[self.criterion]
        tempting = np.flatnonzero((excess > 0) & (value <= (value[best[0]] if len(best) else np.inf)))
        nearest = tempting[np.argsort(excess[tempting], kind="stable")[: _BEAM // 2]]
        trade_offs = tempting[efficient(excess[tempting], value[tempting])[: _BEAM // 2]]
        chosen = np.concatenate([best, nearest, trade_offs])
        turn = np.concatenate([np.arange(len(best)), np.arange(len(nearest)), np.arange(len(trade_offs))])
        return chosen[np.argsort(turn, kind="stable")]

    def along_frontier(self, scores: Scores) -> Array:
        """The efficient plans, ordered so that any leading part of them is spread over the whole frontier."""
        front = efficient(scores["duration"], scores[self.criterion])
        return front[np.argsort(np.append(np.arange(len(front) - 1) * 0.618034 % 1, -1), kind="stable")]


def search(
    scorer: Scorer, size: Size, promising: Callable[[Scores], Array], most_plans: int
) -> tuple[Array, Scores, bool]:
    """Score the neighbours of `promising` plans until none is left; say too whether that was before `most_plans`."""
    plans = np.unique(np.vstack([size.type_ii(), _neighbours(size.type_ii()[0], whole=True)]), axis=0)
    scores, seen, explored = scorer(size, plans), {plan.tobytes() for plan in plans}, set()
    while waiting := [index for index in promising(scores).tolist() if index not in explored]:
        if len(plans) >= most_plans:
            return plans, scores, False
        fresh: list[Array] = []
        # Few at first, while the best plan is still on the move.
        for index in waiting[: 1 + len(explored) // 4]:
            explored.add(index)
            for plan in _neighbours(plans[index]):
                if (key := plan.tobytes()) not in seen:
                    seen.add(key)
                    fresh.append(plan)
            if len(plans) + len(fresh) >= most_plans:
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


def _neighbours(plan: Array, whole: bool = False) -> Array:
    """The plans that move some, or with `whole` all, of one stage's withdrawals to another stage."""
    used, last, moved = np.flatnonzero(plan), len(plan) - 1, [plan[None]]
    distances = _ladder(last, 30 if last < 40 else 3)
    for source in used:
        targets = np.concatenate([source - distances, source + distances, used, [0, 1, last - 1, last]])
        targets = np.unique(targets[(targets >= 0) & (targets <= last) & (targets != source)])
        amounts = plan[[source]] if whole else _ladder(plan[source], 4)
        target, amount = (grid.ravel() for grid in np.meshgrid(targets, amounts))
        block = np.tile(plan, (len(target), 1))
        block[:, source] -= amount
        block[np.arange(len(target)), target] += amount
        moved.append(block)
    return np.vstack(moved)
