"""The best removal vector, and the trade between duration and precision."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censreg.arguments import one_of, positive_number
from censreg.errors import DataError, Remedy
from censreg.numerics import Array, quiet
from censreg.planning.delivery import PrecisionCheck
from censreg.planning.evaluation import Evaluation, performance_of
from censreg.planning.goal import Goal, efficient
from censreg.planning.information import Fixed
from censreg.planning.interval_widths import relative_error
from censreg.planning.scored_plans import ScoredPlans, score_plans
from censreg.planning.scoring import Scorer
from censreg.planning.sizes import read_sizes
from censreg.planning.summary import summarise
from censreg.planning.timed_scoring import scorer_for
from censreg.schemes import Scheme

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The argument that limits each score.
_LIMIT_NAMES = {"duration": "max_duration", "cost": "budget", "relative_se": "max_relative_se"}


class Optimum:
    """The best plan found. Get one from `optimize`.

    Attributes
    ----------
    scheme : Scheme
        The plan.
    criterion : str
        What was minimised.
    value : float
        The criterion at `scheme`.
    method : str
        "exhaustive" if no plan is better; "search" if only some were scored, or simulated for `max_relative_se`.
    ranking : DataFrame
        The plans scored that meet the limits, best first: `n`, `failures`, `group_size`, `removals`, the expected
        `duration` and `cost`, the criteria `D`, `A` and `variance`, and `relative_se`.
    plans_scored : int
        How many plans were scored, whether or not they meet the limits.

    Examples
    --------
    >>> import censreg as cs
    >>> best = cs.planning.optimize(cs.Weibull.dist(shape=2, scale=1000), n=10, failures=4)
    >>> best.method, best.plans_scored
    ('exhaustive', 84)
    >>> best.ranking["removals"].head(2).tolist()
    [(6, 0, 0, 0), (5, 1, 0, 0)]
    """

    def __init__(self, scorer: Scorer, goal: Goal, scored: ScoredPlans, order: Array) -> None:
        self.ranking = scored.frame.iloc[order].set_axis(pd.RangeIndex(1, len(order) + 1, name="rank"))
        best = self.ranking.iloc[0]
        self.scheme = scorer.scheme(best["removals"], best["group_size"])
        self.criterion = goal.criterion
        self.value = float(best[goal.criterion])
        self.method = scored.method
        self.plans_scored = len(scored.frame)
        self._dist = scorer.life.dist
        self._fixed = scorer.parameters.fixed
        self._aim = scorer.target.arguments
        self._aim_label = scorer.target.quantity.label
        self._limits = goal.limits
        self._finished = scored.finished

    def __repr__(self) -> str:
        return f"<Optimum ({self.method}): {self.scheme}; {self.criterion} = {self.value:.6g}>"

    def __setstate__(self, state: dict[str, object]) -> None:
        if "_scorer" in state:
            from censreg.saving.format_1.planning import optimum_state

            state = optimum_state(state)
        vars(self).update(state)

    @cached_property
    def evaluation(self) -> Evaluation:
        """What the best plan will give."""
        return Evaluation(performance_of(self.scheme, self._dist, self._fixed), self._aim)

    def summary(self, alpha: float = 0.05) -> Any:
        """Summarise the best plan, and how it was found.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        Report
            Print it, or call `as_html`, `as_latex` or `as_csv`. Its `table` is that of `Evaluation.precision`.

        Examples
        --------
        >>> import censreg as cs
        >>> life = cs.Weibull.dist(shape=2, scale=1000)
        >>> best = cs.planning.optimize(life, n=10, failures=4, criterion="variance", which="B50")
        >>> list(best.summary().table.index)
        ['shape', 'scale', 'B50']
        """
        contents = summarise(self.evaluation._performance, *self._aim, alpha, self._facts())
        if self.method == "search":
            caution = "This is the best plan that a search found; a better one may exist."
            if not self._finished:
                caution += " It stopped at its limit of work, with promising plans unexplored."
            contents.notes.insert(0, caution)
        return contents.report("Best test plan")

    def _facts(self) -> dict[str, object]:
        criterion = f"variance of {self._aim_label}" if self.criterion == "variance" else self.criterion
        facts: dict[str, object] = {"Criterion": f"{criterion} = {self.value:.6g}"}
        if self._limits:
            facts["Limits"] = ", ".join(f"{_LIMIT_NAMES[name]} = {limit:g}" for name, limit in self._limits.items())
        if "cost" in self.ranking:
            facts["Expected cost"] = self.ranking["cost"].iloc[0]
        facts["Found by"] = f"{self.method}, {self.plans_scored:,} plans scored"
        return facts


@quiet
def optimize(
    dist: object,
    n: int | Iterable[int],
    failures: int | Iterable[int],
    criterion: str = "D",
    *,
    group_size: int | Iterable[int] = 1,
    which: str = "quantile",
    at: float | None = None,
    fixed: Fixed = None,
    costs: Mapping[str, float] | None = None,
    max_duration: float | None = None,
    budget: float | None = None,
    max_relative_se: float | None = None,
    method: str | None = None,
    scheme: Scheme | None = None,
) -> Optimum:
    """Choose when to withdraw units from a progressive Type-II, first-failure, adaptive or hybrid test.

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
    which : str
        The quantity of interest, such as "B50" or "survival"; see `Evaluation.precision`. The default is the B10 life.
    at : float, optional
        Its time or, for "quantile", the fraction failed.
    fixed : dict or sequence of str, optional
        Parameters that the analysis will hold at their value in `dist`.
    costs : dict, optional
        Any of "setup", and the price of each "unit", each "failure" and each unit of "time".
    max_duration, budget, max_relative_se : float, optional
        Limits on the expected duration, the expected cost and the relative standard error of `which`. The last
        promises an interval, as in `smallest_test`: where fewer than 50 failures are expected, plans are simulated
        until one keeps that promise. That takes some seconds.
    method : {"exhaustive", "search"}, optional
        By default every plan is scored if there are at most 200,000 (fewer if `n` is in the hundreds).
    scheme : Scheme, optional
        An adaptive or progressive hybrid plan without its removals, such as ``AdaptiveProgressiveII(time_limit=800)``.
        `failures` is then the length of the removal vector. Some thousands of such plans are scored by default.

    Returns
    -------
    Optimum

    Raises
    ------
    DataError
        If no plan meets the limits; the message says how near the plans come.

    Examples
    --------
    >>> import censreg as cs
    >>> life = cs.Weibull.dist(shape=2, scale=1000)
    >>> best = cs.planning.optimize(life, n=10, failures=4, criterion="variance", which="B90", max_duration=900)
    >>> best.scheme
    ProgressiveTypeII(removals=(3, 1, 0, 2))
    """
    scorer = scorer_for(scheme, dist, fixed, which, at, costs)
    given = {"duration": max_duration, "cost": budget, "relative_se": max_relative_se}
    if max_relative_se is not None:
        relative_error("max_relative_se", max_relative_se)
    limits = {name: positive_number(_LIMIT_NAMES[name], limit) for name, limit in given.items() if limit is not None}
    goal = Goal(one_of("criterion", criterion, ("D", "A", "variance", "cost")), limits)
    if costs is None and (criterion == "cost" or budget is not None):
        raise DataError(f"A budget, or {Remedy(criterion='cost')}, needs costs such as {{'unit': 50, 'time': 2}}.")

    sizes = read_sizes(scorer.parameters, n, failures, group_size)
    scored = score_plans(scorer, sizes, goal, method)
    order = goal.ranking(scored.scores)
    check = None
    if max_relative_se is not None:
        check = PrecisionCheck(scorer, goal)
        if not len(order) or not check.passes(scored.frame.iloc[order[0]]):
            if scored.method == "search":  # it went no further than the large-sample limit
                for last_resort in check.last_resorts:
                    scored = scored.joined(score_plans(scorer, sizes, last_resort, "search"))
            order = check.ranking(scored, goal)
            if len(goal.ranking(scored.scores)):  # most of the plans passed over were not simulated
                scored = replace(scored, method="search")
    if not len(order):
        raise _no_plan(goal, scored, check)
    if not np.isfinite(scored.frame[criterion].iloc[order[0]]):
        cause = "has an infinite expected duration" if criterion == "cost" else "leaves a parameter unidentified"
        raise DataError(f"Every plan {cause} under {dist!r}. Change n or failures, or choose another criterion.")
    return Optimum(scorer, goal, scored, order)


def _no_plan(goal: Goal, scored: ScoredPlans, check: PrecisionCheck | None) -> DataError:
    """Say, for each limit, how far it must be loosened while the others hold."""
    scores = scored.scores
    remedies = []
    nearest = ""
    most_precise = None if check is None else check.most_precise(scored)
    for name, limit in goal.without_limit_on("relative_se").limits.items():
        loosened = Goal(name, goal.without_limit_on(name).limits)
        order = loosened.ranking(scores) if check is None else check.ranking(scored, loosened)
        if check is not None and not len(order):
            continue  # no plan was found to deliver, however far this limit is raised
        # If no plan meets the other limits, quote the least of all.
        least = scores[name][order[0]] if len(order) else np.min(scores[name])
        if limit < least < np.inf:
            remedies.append(f"{_LIMIT_NAMES[name]} to {least * (1 + 5e-6):.6g}")  # never rounded down
    if check is not None and most_precise is not None:
        error = check.delivered(scored.frame.iloc[most_precise])
        nearest = f" The most precise of those simulated gives {check.in_words(error)}."
        if (quoted := float(f"{error * (1 + 5e-3):.3g}")) < 1:
            remedies.append(f"max_relative_se to {quoted:g}")
    found = "No plan" if scored.method == "exhaustive" else "No plan that the search found"
    limits = " and ".join(f"{_LIMIT_NAMES[name]}={limit:g}" for name, limit in goal.limits.items())
    loosen = f"Raise {' or '.join(remedies)}" if remedies else "Loosen or drop the limits"
    resize = "change n or failures" if check is None else "offer more units and failures; smallest_test finds how many"
    return DataError(f"{found} meets {limits}.{nearest} {loosen}, or {resize}.")


@quiet
def frontier(
    dist: object,
    n: int | Iterable[int],
    failures: int | Iterable[int],
    criterion: str = "variance",
    *,
    group_size: int | Iterable[int] = 1,
    which: str = "quantile",
    at: float | None = None,
    fixed: Fixed = None,
    costs: Mapping[str, float] | None = None,
    method: str | None = None,
    scheme: Scheme | None = None,
) -> pd.DataFrame:
    """List the plans for which more precision can only be had by a longer test.

    Parameters
    ----------
    dist : distribution
        The lifetimes assumed, such as ``Weibull.dist(shape=2, scale=1000)``.
    n, failures : int or sequence of int
        Units on test (groups, if `group_size` is above 1), and the failure that ends it. Give several to choose from.
    criterion : {"variance", "D", "A"}
        The measure of precision, as in `optimize`.
    group_size : int or sequence of int
        Units in each group of a first-failure test.
    which : str
        The quantity of interest, such as "B50" or "survival"; see `Evaluation.precision`. The default is the B10 life.
    at : float, optional
        Its time or, for "quantile", the fraction failed.
    fixed : dict or sequence of str, optional
        Parameters that the analysis will hold at their value in `dist`.
    costs : dict, optional
        Prices, as in `optimize`. They add the column `cost`, and do not change which plans are listed.
    method : {"exhaustive", "search"}, optional
        By default every plan is scored if there are at most 200,000 (fewer if `n` is in the hundreds).
    scheme : Scheme, optional
        An adaptive or progressive hybrid plan without its removals, as in `optimize`.

    Returns
    -------
    DataFrame
        The columns of `Optimum.ranking`, by rising duration. `type_ii` marks the plain Type-II plan of each size,
        which is listed even where it is not `efficient`. `method` is "exhaustive" or "search".
        Draw it with `plot_frontier`.

    Examples
    --------
    >>> import censreg as cs
    >>> plans = cs.planning.frontier(cs.Weibull.dist(shape=2, scale=1000), n=10, failures=4, which="B90")
    >>> plans["removals"].iloc[[0, -1]].tolist()  # the shortest, and the most precise
    [(0, 0, 0, 6), (6, 0, 0, 0)]
    """
    scorer = scorer_for(scheme, dist, fixed, which, at, costs)
    goal = Goal(one_of("criterion", criterion, ("variance", "D", "A")), {}, whole_frontier=True)
    scored = score_plans(scorer, read_sizes(scorer.parameters, n, failures, group_size), goal, method)

    plans = scored.frame
    is_type_ii = plans["removals"].str[-1] == plans["n"] - plans["failures"]
    is_efficient = plans.index.isin(efficient(plans["duration"].to_numpy(), plans[criterion].to_numpy()))
    plans = plans.assign(type_ii=is_type_ii, efficient=is_efficient, method=scored.method)
    plans = plans[is_type_ii | is_efficient].sort_values(["duration", criterion], ignore_index=True)
    plans.attrs = {"criterion": criterion, "quantity": scorer.target.quantity.label}
    return plans


def plot_frontier(plans: pd.DataFrame, y: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot precision against expected duration, with the plain Type-II plans marked.

    Parameters
    ----------
    plans : DataFrame
        From `frontier`. Plans of infinite expected duration are left out.
    y : {"relative_se", "variance", "D", "A"}, optional
        The default is the criterion of the frontier, with a variance shown as a relative standard error.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import censreg as cs
    >>> from matplotlib.figure import Figure
    >>> plans = cs.planning.frontier(cs.Weibull.dist(shape=2, scale=1000), n=10, failures=4, which="B90")
    >>> cs.planning.plot_frontier(plans, ax=Figure().subplots()).get_ylabel()
    'Relative standard error of B90'
    """
    from censreg.plots.frontier import draw_frontier

    return draw_frontier(plans, y, ax)
