"""Which plans get scored: for each size on offer, either every removal vector or those that a search visits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.errors import DataError, call
from censreg.limits import check_limit, check_memory
from censreg.planning.goal import Goal
from censreg.planning.local_search import Found, search
from censreg.planning.scoring import Scorer, Scores
from censreg.planning.sizes import Size
from censreg.progress import progress_bar

#: In the units of `Scorer.work`, of which a second does some hundreds of millions.
_USUAL_WORK, _MOST_WORK = 2e9, 4e10
#: Up to so many plans are all scored by default.
_USUAL_PLANS = 200_000
#: A search of one size may score so many plans, and is always allowed the fewest.
_FEWEST_SEARCHED, _MOST_SEARCHED = 100, 300_000
_SIZES_SEARCHED_IN_DEPTH = 4


@dataclass(frozen=True)
class ScoredPlans:
    """The plans that were scored, one on each row of `frame`, and how they were found."""

    frame: pd.DataFrame
    #: "exhaustive" or "search".
    method: str
    #: False if a search stopped at its limit of work.
    finished: bool

    @property
    def scores(self) -> Scores:
        """The columns of scores."""
        return {name: column.to_numpy() for name, column in self.frame.loc[:, "duration":].items()}

    def joined(self, other: ScoredPlans) -> ScoredPlans:
        """Return the plans of two searches, each once."""
        frame = pd.concat([self.frame, other.frame]).drop_duplicates(["group_size", "removals"], ignore_index=True)
        return ScoredPlans(frame, "search", self.finished and other.finished)


@progress_bar("scoring plans")
def score_plans(scorer: Scorer, sizes: list[Size], goal: Goal, method: str | None) -> ScoredPlans:
    """Score every plan of each size, or search among them."""
    if _FEWEST_SEARCHED * sum(scorer.work(size) for size in sizes) > _MOST_WORK:
        raise DataError(
            f"These tests are too large, or too many, to search. Use {call('evaluate()')} on a few chosen plans."
        )
    found = _sizes_over_a_limit(scorer, sizes, goal)
    open_sizes = [size for size in sizes if size not in found]
    method = _choose_method(scorer, open_sizes, method)
    if method == "exhaustive":
        for size in open_sizes:
            removals = size.every_plan()
            found[size] = Found(removals, scorer.score(size, removals))
    else:
        found |= _search_sizes(scorer, open_sizes, goal)
    frame = pd.concat([_as_frame(size, plans) for size, plans in found.items()], ignore_index=True)
    return ScoredPlans(frame, method, all(plans.finished for plans in found.values()))


def _sizes_over_a_limit(scorer: Scorer, sizes: list[Size], goal: Goal) -> dict[Size, Found]:
    """Type-II is the shortest and cheapest plan of its size, so where it breaks such a limit all others do."""
    time_and_cost = goal.without_limit_on("relative_se")
    if not time_and_cost.limits or not scorer.type_ii_is_cheapest:
        return {}
    type_ii = {size: Found(size.type_ii(), scorer.score(size, size.type_ii())) for size in sizes}
    return {size: plan for size, plan in type_ii.items() if time_and_cost.excess(plan.scores)[0] > 0}


def _choose_method(scorer: Scorer, sizes: list[Size], method: str | None) -> str:
    plans = sum(size.plans for size in sizes)
    work = sum(size.plans * scorer.work(size) for size in sizes)
    if method is None:
        method = "exhaustive" if plans <= _USUAL_PLANS and work <= _USUAL_WORK else "search"
    if one_of("method", method, ("exhaustive", "search")) == "exhaustive":
        check_limit("plans enumerated", min(plans, 10**300), "Use method='search'.")  # it must fit into a float
        check_memory(sum(size.plans * (160 + 20 * size.failures) for size in sizes), "Use method='search'.")
        if work > _MOST_WORK:
            raise DataError(f"Scoring {plans:,} plans of this size would take many minutes. Use method='search'.")
    return method


def _search_sizes(scorer: Scorer, sizes: list[Size], goal: Goal) -> dict[Size, Found]:
    """Share the work among the sizes; of many, search each briefly and then the leading ones again."""

    def search_with_share(size: Size, shares: int) -> Found:
        most_plans = min(_USUAL_WORK / scorer.work(size), _MOST_SEARCHED) / shares
        return search(scorer, size, goal, max(int(most_plans), _FEWEST_SEARCHED))

    if len(sizes) <= _SIZES_SEARCHED_IN_DEPTH:
        return {size: search_with_share(size, len(sizes)) for size in sizes}
    # The first round takes a quarter of the usual work.
    found = {size: search_with_share(size, 4 * len(sizes)) for size in sizes}
    for size in _leading_sizes(found, goal)[:_SIZES_SEARCHED_IN_DEPTH]:
        if not found[size].finished:
            found[size] = search_with_share(size, _SIZES_SEARCHED_IN_DEPTH)
    return found


def _leading_sizes(found: dict[Size, Found], goal: Goal) -> list[Size]:
    """Order the sizes by their best plans."""
    sizes, parts = list(found), list(found.values())
    pooled = {name: np.concatenate([part.scores[name] for part in parts]) for name in parts[0].scores}
    size_of_plan = np.repeat(np.arange(len(sizes)), [len(part.removals) for part in parts])
    return [sizes[number] for number in pd.unique(size_of_plan[goal.leaders(pooled)])]


def _as_frame(size: Size, plans: Found) -> pd.DataFrame:
    removals = [tuple(plan) for plan in plans.removals.tolist()]
    columns = {"n": size.n, "failures": size.failures, "group_size": size.group_size, "removals": removals}
    return pd.DataFrame(columns | plans.scores)
