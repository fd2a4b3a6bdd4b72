"""Which of the scored plans deliver the precision asked of them, by the default interval of simulated tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from censreg.numerics import Array
from censreg.planning.evaluation import performance_of
from censreg.planning.goal import Goal
from censreg.planning.interval_widths import CLOSE_ENOUGH, MANY_FAILURES, WantedPrecision
from censreg.planning.scored_plans import ScoredPlans
from censreg.planning.scoring import Scorer
from censreg.progress import progress_bar
from censreg.schemes import Scheme

#: After so many simulated plans that fall short, the most precise plan is tried.
_MOST_TRIALS = 12
#: Every plan is simulated from one seed, so that plans differ by less noise and a call can be repeated.
_SEED = 0


class PrecisionCheck:
    """Holds plans, which are rows of `ScoredPlans.frame`, to a goal's limit on the relative standard error."""

    def __init__(self, scorer: Scorer, goal: Goal) -> None:
        self.scorer = scorer
        self.wanted = WantedPrecision(scorer.target.quantity, "relative_se", goal.limits["relative_se"])
        #: The goals of the most precise plans within the other limits. With few failures the D-optimal one, which
        #: learns more of the shape, can have the shorter interval.
        self.last_resorts = [Goal(name, goal.without_limit_on("relative_se").limits) for name in ("variance", "D")]
        self._delivered: dict[Scheme, float] = {}

    def delivered(self, plan: pd.Series) -> float:
        """Return the relative standard error that the plan's median interval stands for, or its large-sample one."""
        scheme = self.scorer.scheme(plan["removals"], plan["group_size"])
        if scheme not in self._delivered:
            error = plan["relative_se"]
            performance = performance_of(scheme, self.scorer.life.dist, self.scorer.parameters.fixed, rng=_SEED)
            if np.isfinite(error) and performance.expected_failures < MANY_FAILURES:
                widths = self.wanted.simulated_widths(performance, _SEED)
                error = max(error, np.median(widths) * self.wanted.error)
            self._delivered[scheme] = float(error)
        return self._delivered[scheme]

    def passes(self, plan: pd.Series) -> bool:
        """Whether a plan that meets the limit in large samples keeps its promise."""
        return self.delivered(plan) <= CLOSE_ENOUGH * self.wanted.error

    def most_precise(self, scored: ScoredPlans) -> int | None:
        """Index the last resort that delivers the smallest error; None if no plan is within the other limits."""
        best = [place for goal in self.last_resorts for place in goal.ranking(scored.scores)[:1]]
        return min(best, key=lambda place: self.delivered(scored.frame.iloc[place]), default=None)

    @progress_bar("simulating plans")
    def ranking(self, scored: ScoredPlans, goal: Goal) -> Array:
        """Index a plan that passes, and then the runners-up that are expected to; nothing if none is found.

        There are too many plans to simulate. One that falls short shows by what factor large-sample theory flatters
        it, and rules out those that the like factor would take over the limit.
        """
        plans = scored.frame
        failures, errors = plans["failures"].to_numpy(), plans["relative_se"].to_numpy()
        allowed = order = goal.ranking(scored.scores)
        for _ in range(_MOST_TRIALS):
            if not len(order):
                break
            plan = plans.iloc[order[0]]
            if self.passes(plan):
                return order
            # A plan without finite limits counts as one with twice the error allowed.
            delivered = np.nan_to_num(self.delivered(plan), posinf=2 * self.wanted.error)
            excess = delivered / plan["relative_se"] - 1
            # With more failures the excess falls like 1/failures, or faster. The square errs towards trying them.
            share = np.minimum(plan["failures"] / failures[order], 1) ** 2
            expected = errors[order] * (1 + excess * share)
            order = order[expected <= self.wanted.error]
        last_resort = allowed[allowed == self.most_precise(scored)]
        return last_resort if len(last_resort) and self.passes(plans.iloc[last_resort[0]]) else allowed[:0]

    def in_words(self, error: float) -> str:
        """Say what a plan with this `delivered` error gives."""
        if not np.isfinite(error):
            return f"no finite 95% limits of {self.wanted.quantity.label} in most tests"
        interval = replace(self.wanted, error=error).promise.removesuffix(", or less")
        return f"{interval}, as a relative_se of {error:.3g} does"
