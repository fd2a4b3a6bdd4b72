"""Which plans get scored: the sizes on offer, and for each either every removal vector or those a search visits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from censreg.arguments import one_of, whole_number
from censreg.errors import DataError
from censreg.limits import check_limit
from censreg.numerics import Array
from censreg.planning.candidates import Scorer, Scores, Size, plan_frame
from censreg.planning.ranks import outlasts
from censreg.planning.search import Goal, search

# In the units of `Size.work`, of which a second does some hundreds of millions.
_USUAL_WORK, _MOST_WORK = 2e9, 4e10
_USUAL_PLANS = 200_000
_SIZES_SEARCHED_IN_DEPTH = 4


@dataclass(frozen=True)
class Survey:
    """The plans that were scored, and how they were found."""

    frame: pd.DataFrame
    method: str
    finished: bool

    @property
    def scores(self) -> Scores:
        return {name: column.to_numpy() for name, column in self.frame.loc[:, "duration":].items()}


def _choices(name: str, values: Any) -> list[int]:
    listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    chosen = set()
    for value in listed:
        chosen.add(whole_number(name, value))
        check_limit("units in a planned test", value, f"Lower {name}.")
    if not chosen:
        raise DataError(f"{name} is empty; give at least one whole number.")
    return sorted(chosen)


def read_sizes(scorer: Scorer, n: Any, failures: Any, group_size: Any) -> list[Size]:
    """List the combinations that can estimate the free parameters."""
    items, counts, groups = _choices("n", n), _choices("failures", failures), _choices("group_size", group_size)
    check_limit("units in a planned test", items[-1] * groups[-1], "Lower n or group_size.")
    # A size costs as much to set up as several hundred plans do to score.
    check_limit("plans enumerated", 400 * len(items) * len(counts) * len(groups), "Offer fewer sizes to choose from.")
    parameters = scorer.parameters
    if counts[0] > items[-1]:
        raise DataError(f"failures cannot exceed n: {counts[0]} is above {items[-1]}.")
    sizes = [Size(i, m, k) for i in items for m in counts for k in groups if len(parameters.free) <= m <= i]
    if not sizes:
        raise DataError(f"To estimate {', '.join(parameters.names)}, plan at least {len(parameters.free)} failures.")
    if outlasts(groups[0], 2 * parameters.growth.max()):
        name = parameters.family.endpoint
        raise DataError(
            f"Plans that end with few units have infinite information on the endpoint {name}, so they cannot be "
            f"ranked. Hold it with fixed=[{name!r}], or use a group_size above {2 * parameters.growth.max():.4g}."
        )
    return sizes


def survey_plans(scorer: Scorer, sizes: list[Size], goal: Goal, method: str | None) -> Survey:
    """Score every plan of each size, or search among them."""
    if 100 * sum(size.work for size in sizes) > _MOST_WORK:
        raise DataError("These tests are too large, or too many, to search. Use evaluate() on a few chosen plans.")
    # Type-II is the shortest and cheapest plan of its size, so where it breaks such a limit all do.
    on_time = Goal(goal.criterion, {name: limit for name, limit in goal.limits.items() if name != "relative_se"})
    frames, open_sizes = [], []
    for size in sizes:
        if on_time.limits and on_time.excess(scores := scorer(size, size.type_ii()))[0] > 0:
            frames.append(plan_frame(size, size.type_ii(), scores))
        else:
            open_sizes.append(size)
    plans, work = sum(size.plans for size in open_sizes), sum(size.plans * size.work for size in open_sizes)
    if method is None:
        method = "exhaustive" if plans <= _USUAL_PLANS and work <= _USUAL_WORK else "search"
    if one_of("method", method, ("exhaustive", "search")) == "exhaustive":
        check_limit("plans enumerated", min(plans, 10**300), "Use method='search'.")
        if work > _MOST_WORK:
            raise DataError(f"Scoring {plans:,} plans of this size would take many minutes. Use method='search'.")
        found = {size: (every := size.every_plan(), scorer(size, every), True) for size in open_sizes}
    else:
        found = _search_sizes(scorer, open_sizes, goal)
    frames += [plan_frame(size, removals, scores) for size, (removals, scores, _) in found.items()]
    return Survey(pd.concat(frames, ignore_index=True), method, all(finished for *_, finished in found.values()))


def _search_sizes(scorer: Scorer, sizes: list[Size], goal: Goal) -> dict[Size, tuple[Array, Scores, bool]]:
    """Share the work among the sizes; of many, search each briefly and then the leading ones again."""

    def within(size: Size, sharers: int) -> tuple[Array, Scores, bool]:
        return search(scorer, size, goal, max(int(min(_USUAL_WORK / size.work, 1.5 * _USUAL_PLANS) / sharers), 100))

    if len(sizes) <= _SIZES_SEARCHED_IN_DEPTH:
        return {size: within(size, len(sizes)) for size in sizes}
    found = {size: within(size, 4 * len(sizes)) for size in sizes}
    parts = [scores for _, scores, _ in found.values()]
    owner = np.repeat(np.arange(len(sizes)), [len(scores["duration"]) for scores in parts])
    pooled = {name: np.concatenate([scores[name] for scores in parts]) for name in parts[0]}
    leading = (sizes[number] for number in pd.unique(owner[goal.leaders(pooled)])[:_SIZES_SEARCHED_IN_DEPTH])
    return found | {size: within(size, _SIZES_SEARCHED_IN_DEPTH) for size in leading if not found[size][2]}
