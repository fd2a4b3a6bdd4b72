"""Scores for the removal vectors of a plan whose rules change at a time limit: hybrid or adaptive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from censreg.errors import DataError, Remedy
from censreg.numerics import Array
from censreg.planning.information import Fixed
from censreg.planning.quadrature import Integrals, Quadrature
from censreg.planning.ranks import has_infinite_mean
from censreg.planning.regularity import fewest_in_the_tail
from censreg.planning.scoring import Expectations, Scorer
from censreg.planning.sizes import Size
from censreg.schemes import (
    AdaptiveProgressiveII,
    GeneralizedProgressiveHybrid,
    ProgressiveHybridI,
    ProgressiveHybridII,
    ProgressiveTypeII,
    Scheme,
)
from censreg.schemes.procedure import procedure_of

Timed: TypeAlias = AdaptiveProgressiveII | GeneralizedProgressiveHybrid | ProgressiveHybridI | ProgressiveHybridII

#: Plans are followed one at a time, which for each unit takes as long as so many operations on arrays.
_WORK_FOR_A_UNIT = 15_000


class TimedScorer(Scorer):
    """Scores `template`, a plan that has all its settings but the removals, by the quadrature that `evaluate` uses."""

    type_ii_is_cheapest = False  # it sees the most failures before the clock stops it

    def __init__(
        self, template: Timed, dist: object, fixed: Fixed, which: str, at: float | None, costs: object
    ) -> None:
        super().__init__(dist, fixed, which, at, costs)
        self._template = template
        self._shared: Integrals = {}

    def scheme(self, removals: Sequence[int], group_size: int) -> Scheme:
        if group_size > 1:
            raise DataError(
                f"{type(self._template).__name__} has no groups. Leave out {Remedy(group_size=...)}, or "
                f"{Remedy(scheme=...)}."
            )
        return replace(self._template, removals=removals)

    def work(self, size: Size) -> int:
        return _WORK_FOR_A_UNIT * size.n + super().work(size) * size.failures

    def _expectations(self, size: Size, removals: Array) -> Expectations:
        durations, failures, informations = [], [], []
        for plan in removals.tolist():
            procedure = procedure_of(self.scheme(plan, size.group_size))
            quadrature = Quadrature(procedure, self.life, self._shared)
            endless = has_infinite_mean(fewest_in_the_tail(procedure, self.life), self.life.growth)
            durations.append(np.inf if endless else quadrature.expected_duration())
            failures.append(quadrature.expected_failures())
            informations.append(quadrature.information(self.parameters))
        return Expectations(np.array(durations), np.array(failures), np.array(informations))


def scorer_for(scheme: object, dist: object, fixed: Fixed, which: str, at: float | None, costs: object) -> Scorer:
    """Check the argument `scheme` of `optimize`, and return what scores such plans."""
    if scheme is None or scheme == ProgressiveTypeII():
        return Scorer(dist, fixed, which, at, costs)
    example = "as in AdaptiveProgressiveII(time_limit=800)"
    if not isinstance(scheme, Timed):
        raise DataError(
            f"scheme must be an adaptive or a progressive hybrid plan without its removals, {example}; got {scheme!r}. "
            "For progressive Type-II and first-failure plans leave it out."
        )
    if scheme.removals is not None:
        raise DataError(f"The removals are what is searched for, so leave them out of scheme, {example}.")
    if scheme.time_limit is None:
        raise DataError(f"scheme needs its time limit, {example}.")
    if isinstance(scheme, GeneralizedProgressiveHybrid) and scheme.min_failures is None:
        raise DataError("scheme needs its min_failures as well as its time limit.")
    return TimedScorer(scheme, dist, fixed, which, at, costs)
