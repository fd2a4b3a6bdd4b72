"""The best removal vector, and the trade between duration and precision."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censreg.arguments import one_of, positive_number, whole_number
from censreg.errors import DataError
from censreg.limits import check_limit
from censreg.numerics import Array, quiet
from censreg.planning.candidates import Scorer, Scores, Size, efficient, plan_frame
from censreg.planning.evaluation import Evaluation, evaluate
from censreg.planning.ranks import outlasts
from censreg.planning.search import Goal, search
from censreg.schemes import FirstFailure, ProgressiveTypeII, Scheme

if TYPE_CHECKING:
    from censreg.model.report import Report

# In the units of `Size.work`, of which a second does some hundreds of millions.
_USUAL_WORK, _MOST_WORK = 2e9, 4e10
_USUAL_PLANS = 200_000
_LIMIT_NAMES = {"duration": "max_duration", "cost": "budget", "relative_se": "max_relative_se"}


@dataclass(frozen=True)
class _Survey:
    """The plans that were scored, and how they were found."""

    frame: pd.DataFrame
    method: str
    finished: bool

    @property
    def scores(self) -> Scores:
        return {name: column.to_numpy() for name, column in self.frame.loc[:, "duration":].items()}


class Optimum:
    """The best plan found; see `optimize`.

    Attributes
    ----------
    scheme : ProgressiveTypeII or FirstFailure
    criterion : str
    value : float
        The criterion at `scheme`.
    method : str
        "exhaustive" if no plan is better; "search" if only some were scored.
    ranking : DataFrame
        The plans scored that meet the limits, best first: `n`, `failures`, `group_size`, `removals`, the expected
        `duration` and `cost`, the criteria `D`, `A` and `variance`, and `relative_se`.
    plans_scored : int
    """

    def __init__(self, scorer: Scorer, goal: Goal, survey: _Survey, order: Array) -> None:
        self._scorer, self._goal, self._finished = scorer, goal, survey.finished
        self.ranking = survey.frame.iloc[order].set_axis(pd.RangeIndex(1, len(order) + 1, name="rank"))
        best = self.ranking.iloc[0]
        self.scheme: Scheme = ProgressiveTypeII(removals=best["removals"])
        if best["group_size"] > 1:
            self.scheme = FirstFailure(group_size=best["group_size"], removals=best["removals"])
        self.criterion, self.value = goal.criterion, float(best[goal.criterion])
        self.method, self.plans_scored = survey.method, len(survey.frame)

    def __repr__(self) -> str:
        return f"<Optimum ({self.method}): {self.scheme}; {self.criterion} = {self.value:.6g}>"

    @cached_property
    def evaluation(self) -> Evaluation:
        """What the best plan will give."""
        return evaluate(self.scheme, self._scorer.clock.dist, fixed=self._scorer.parameters.fixed)

    def summary(self, alpha: float = 0.05) -> Report:
        """Summarise the best plan and how it was found; `alpha` is one minus the level of the intervals."""
        from censreg.planning.summary import summarise

        quantity, limits, notes = self._scorer.estimand.quantity, self._goal.limits, []
        name = f"variance of {quantity.label}" if self.criterion == "variance" else self.criterion
        facts: dict[str, Any] = {"Criterion": f"{name} = {self.value:.6g}"}
        if limits:
            facts["Limits"] = ", ".join(f"{_LIMIT_NAMES[name]} = {limit:g}" for name, limit in limits.items())
        if "cost" in self.ranking:
            facts["Expected cost"] = self.ranking["cost"].iloc[0]
        facts["Found by"] = f"{self.method}, {self.plans_scored:,} plans scored"
        if self.method == "search":
            cut = "" if self._finished else " It stopped at its limit of work, with promising plans unexplored."
            notes.append(f"This is the best plan that a search found; a better one may exist.{cut}")
        return summarise(self.evaluation, quantity.which, quantity.at, alpha, "Best test plan", facts, notes)


@quiet
def optimize(
    dist: Any,
    n: int | Iterable[int],
    failures: int | Iterable[int],
    criterion: str = "D",
    *,
    group_size: int | Iterable[int] = 1,
    which: str = "quantile",
    at: float | None = None,
    fixed: Any = None,
    costs: Mapping[str, float] | None = None,
    max_duration: float | None = None,
    budget: float | None = None,
    max_relative_se: float | None = None,
    method: str | None = None,
) -> Optimum:
    """Choose when to withdraw units from a progressive Type-II or first-failure test.

    Parameters
    ----------
    dist : distribution
        The lifetimes assumed, such as ``Weibull.dist(shape=2, scale=1000)``.
    n, failures : int or sequence of int
        Units on test (groups, if `group_size` is above 1), and the failure that ends it. Give several to choose from.
    criterion : {"D", "A", "variance", "cost"}
        What to minimise: the determinant or the trace of the large-sample covariance, the variance of the quantity
        `which`, or the expected cost. D and A do not depend on the unit of time: they are taken on the log of each
        positive parameter, and on a location divided by the family's spread. Of equal plans the shortest wins.
    group_size : int or sequence of int
        Units in each group of a first-failure test.
    which, at : optional
        The quantity of interest, as in `Evaluation.precision`; by default the B10 life.
    fixed : dict or sequence of str, optional
        Parameters that the analysis will hold at their value in `dist`.
    costs : dict, optional
        Any of "setup", and the price of each "unit", each "failure" and each unit of "time".
    max_duration, budget, max_relative_se : float, optional
        Limits on the expected duration, the expected cost and the relative standard error of `which`.
    method : {"exhaustive", "search"}, optional
        By default every plan is scored if there are at most 200,000 (fewer if `n` is in the hundreds).

    Returns
    -------
    Optimum

    Raises
    ------
    DataError
        If no plan meets the limits; the message says how near the plans come.
    """
    scorer, given = Scorer(dist, fixed, which, at, costs), (max_duration, budget, max_relative_se)
    limits = {
        score: positive_number(name, limit)
        for (score, name), limit in zip(_LIMIT_NAMES.items(), given, strict=True)
        if limit is not None
    }
    goal = Goal(one_of("criterion", criterion, ("D", "A", "variance", "cost")), limits)
    if costs is None and "cost" in (criterion, *limits):
        raise DataError("A budget, or criterion='cost', needs costs such as {'unit': 50, 'time': 2}.")
    survey = _survey(scorer, _sizes(scorer, n, failures, group_size), goal, goal.promising, method)
    order = goal.ranking(survey.scores)
    if not len(order):
        least = (f"{_LIMIT_NAMES[x]}={limits[x]:g} (the least is {survey.frame[x].min():.6g})" for x in limits)
        found = "No plan" if survey.method == "exhaustive" else "No plan that the search found"
        raise DataError(f"{found} meets {' and '.join(least)}. Loosen a limit, or change n or failures.")
    if not np.isfinite(survey.frame[criterion].iloc[order[0]]):
        cause = "has an infinite expected duration" if criterion == "cost" else "leaves a parameter unidentified"
        raise DataError(f"Every plan {cause} under {dist!r}. Change n or failures, or choose another criterion.")
    return Optimum(scorer, goal, survey, order)


@quiet
def frontier(
    dist: Any,
    n: int | Iterable[int],
    failures: int | Iterable[int],
    criterion: str = "variance",
    *,
    group_size: int | Iterable[int] = 1,
    which: str = "quantile",
    at: float | None = None,
    fixed: Any = None,
    costs: Mapping[str, float] | None = None,
    method: str | None = None,
) -> pd.DataFrame:
    """List the plans for which more precision can only be had by a longer test.

    The arguments are those of `optimize`; `criterion` is "variance", "D" or "A".

    Returns
    -------
    DataFrame
        The columns of `Optimum.ranking`, by rising duration. `type_ii` marks the plain Type-II plan of each size,
        which is listed even where it is not `efficient`. `method` is "exhaustive" or "search".
        Draw it with `censreg.plots.frontier`.
    """
    scorer, goal = (
        Scorer(dist, fixed, which, at, costs),
        Goal(one_of("criterion", criterion, ("variance", "D", "A")), {}),
    )
    survey = _survey(scorer, _sizes(scorer, n, failures, group_size), goal, goal.along_frontier, method)
    frame = survey.frame
    type_ii = frame["removals"].str[-1] == frame["n"] - frame["failures"]
    on_front = frame.index.isin(efficient(frame["duration"].to_numpy(), frame[criterion].to_numpy()))
    frame = frame.assign(type_ii=type_ii, efficient=on_front, method=survey.method)[type_ii | on_front]
    frame = frame.sort_values(["duration", criterion], ignore_index=True)
    frame.attrs = {"criterion": criterion, "quantity": scorer.estimand.quantity.label}
    return frame


def _choices(name: str, values: Any) -> list[int]:
    listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    chosen = set()
    for value in listed:
        chosen.add(whole_number(name, value))
        check_limit("units in a planned test", value, f"Lower {name}.")
    if not chosen:
        raise DataError(f"{name} is empty; give at least one whole number.")
    return sorted(chosen)


def _sizes(scorer: Scorer, n: Any, failures: Any, group_size: Any) -> list[Size]:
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


def _survey(
    scorer: Scorer, sizes: list[Size], goal: Goal, promising: Callable[[Scores], Array], method: str | None
) -> _Survey:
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
    finished = True
    for size in open_sizes:
        if method == "exhaustive":
            removals = size.every_plan()
            scores = scorer(size, removals)
        else:
            allowance = min(_USUAL_WORK / size.work, 3 * _USUAL_PLANS) / len(open_sizes)
            removals, scores, settled = search(scorer, size, promising, max(int(allowance), 100))
            finished &= settled
        frames.append(plan_frame(size, removals, scores))
    return _Survey(pd.concat(frames, ignore_index=True), method, finished)
