"""The best removal vector, and the trade between duration and precision."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censreg.arguments import one_of, positive_number
from censreg.errors import DataError
from censreg.numerics import Array, quiet
from censreg.planning.candidates import Scorer, efficient
from censreg.planning.evaluation import Evaluation, evaluate
from censreg.planning.search import Goal
from censreg.planning.survey import Survey, read_sizes, survey_plans
from censreg.schemes import FirstFailure, ProgressiveTypeII, Scheme

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censreg.model.report import Report

_LIMIT_NAMES = {"duration": "max_duration", "cost": "budget", "relative_se": "max_relative_se"}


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

    def __init__(self, scorer: Scorer, goal: Goal, survey: Survey, order: Array) -> None:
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
        scorer = self._scorer
        result = evaluate(self.scheme, scorer.clock.dist, fixed=scorer.parameters.fixed)
        result._aim = scorer.estimand.quantity.which, scorer.estimand.quantity.at
        return result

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
    survey = survey_plans(scorer, read_sizes(scorer, n, failures, group_size), goal, method)
    order = goal.ranking(survey.scores)
    if not len(order):
        raise _no_plan(goal, survey)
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
        Draw it with `plot_frontier`.
    """
    scorer = Scorer(dist, fixed, which, at, costs)
    goal = Goal(one_of("criterion", criterion, ("variance", "D", "A")), {}, whole_frontier=True)
    survey = survey_plans(scorer, read_sizes(scorer, n, failures, group_size), goal, method)
    frame = survey.frame
    type_ii = frame["removals"].str[-1] == frame["n"] - frame["failures"]
    on_front = frame.index.isin(efficient(frame["duration"].to_numpy(), frame[criterion].to_numpy()))
    frame = frame.assign(type_ii=type_ii, efficient=on_front, method=survey.method)[type_ii | on_front]
    frame = frame.sort_values(["duration", criterion], ignore_index=True)
    frame.attrs = {"criterion": criterion, "quantity": scorer.estimand.quantity.label}
    return frame


def plot_frontier(plans: pd.DataFrame, y: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot precision against expected duration, with the plain Type-II plans marked.

    Parameters
    ----------
    plans : DataFrame
        From `frontier`. Plans of infinite expected duration are left out.
    y : {"relative_se", "variance", "D", "A"}, optional
        The default is the criterion of the frontier, with a variance shown as a relative standard error.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    from censreg.plots.frontier import draw_frontier

    return draw_frontier(plans, y, ax)


def _no_plan(goal: Goal, survey: Survey) -> DataError:
    """Say, for each limit, how far it must be loosened while the others hold."""
    scores, remedies = survey.scores, []
    for name, limit in goal.limits.items():
        others = Goal(goal.criterion, {other: x for other, x in goal.limits.items() if other != name})
        allowed = scores[name][others.excess(scores) == 0]
        # Precision was not scored for the sizes that the other limits rule out.
        least = np.min(allowed if len(allowed) or name == "relative_se" else scores[name], initial=np.inf)
        if limit < least < np.inf:
            remedies.append(f"{_LIMIT_NAMES[name]} to {least * (1 + 5e-6):.6g}")  # never rounded down
    found = "No plan" if survey.method == "exhaustive" else "No plan that the search found"
    limits = " and ".join(f"{_LIMIT_NAMES[name]}={limit:g}" for name, limit in goal.limits.items())
    loosen = f"Raise {' or '.join(remedies)}" if remedies else "Loosen or drop the limits"
    return DataError(f"{found} meets {limits}. {loosen}, or change n or failures.")
