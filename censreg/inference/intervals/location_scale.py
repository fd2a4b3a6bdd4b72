"""The pivots of a location-scale family, whose laws are found by simulation (Thoman, Bain and Antle, 1969).

Under a plan that ignores the clock, (estimate - truth) / estimated spread has one law whatever the truth. Solving
simulated values of it for the truth gives draws whose quantiles are exact limits, for the parameters, for quantiles
and for survival. Random removals are held at those observed.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from censreg.arguments import whole_number
from censreg.data.replay import Replay
from censreg.errors import EstimationError
from censreg.families.location_scale import LocationScale
from censreg.inference.estimands import Coefficients, Estimands, columns_of
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Limits, Request, check_draws, quantiles_of_draws
from censreg.inference.replay import Verdict, refit, verdict_on
from censreg.numerics import Array, Seed

#: By default about this many numbers are simulated in all, within these bounds on the replicates of each plan.
_BUDGET, _FEWEST_REPS, _MOST_REPS = 4_000_000, 2000, 100_000
_MOST_KEPT = 16


class _Pivots(NamedTuple):
    values: Array
    verdict: Verdict


# Pivots simulated with the default seed. They depend on the family and the plan alone, so other samples reuse them.
_KEPT: dict[Hashable, _Pivots] = {}


def has_location_scale_pivot(fit: Fit) -> bool:
    """Whether the family is of this kind, with one spread for all units."""
    family = fit.family
    return isinstance(family, LocationScale) and family.spread not in fit.likelihood.designs


def pivots_are_shared(fit: Fit) -> bool:
    """Whether the pivots depend on the family and the plan alone, so that other fits can use them again."""
    return not fit.likelihood.designs and not fit.likelihood.fixed


def location_scale_limits(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    """Return the limits on the estimands' working scale."""
    limits = Limits.unknown(len(fit), len(estimands))
    replays = fit.objective.experiment.replays(keep_removals=True)
    for samples, replay in replays:
        if replay.order_decides:
            raise EstimationError(
                "There is no pivot when covariates vary within a censored test, since they decide which units fail. "
                "Name the separate tests with groups=, or use method='auto', which calibrates the profile likelihood."
            )
        if request.reps is None:
            reps = int(np.clip(_BUDGET // (replay.width * len(replays)), _FEWEST_REPS, _MOST_REPS))
        else:
            reps = whole_number("reps", request.reps, 20)
        served = fit.take(samples)
        pivots = _pivots(served.take(np.zeros(1, int)), replay, reps, request.rng)
        for sample in samples:
            limits.judge(sample, pivots.verdict)
        if not pivots.verdict.refusal:
            for part, columns in columns_of(estimands):
                limits.values[samples, columns] = _solved(served, part, pivots.values, request.probabilities)
    return limits


def _pivots(fit: Fit, replay: Replay, reps: int, rng: Seed) -> _Pivots:
    """Simulate the (at most reps, size) pivots of a single fit's plan."""
    likelihood = fit.likelihood
    plain = pivots_are_shared(fit)
    key = (likelihood.family, replay.outline, reps) if plain and rng is None else None
    if key is not None and (kept := _KEPT.get(key)) is not None:
        return kept
    truth = np.zeros_like(fit.beta) if plain else fit.beta
    found = refit(fit.objective, replay, truth, reps, np.random.default_rng(0 if rng is None else rng))
    estimates = found.beta[found.ok]
    pivots = _Pivots((estimates - truth) / likelihood.units(estimates), verdict_on(found.ok[0]))
    if key is not None:
        if len(_KEPT) >= _MOST_KEPT:
            _KEPT.clear()
        _KEPT[key] = pivots
    return pivots


def _solved(fit: Fit, estimands: Estimands, pivots: Array, levels: Array) -> Array:
    """Return the (samples, estimands, 2) quantiles of the draws ``estimate - pivots * spread``."""
    check_draws(len(pivots), estimands)
    spreads = fit.likelihood.units(fit.beta)
    if isinstance(estimands, Coefficients):
        # A coefficient is linear in the draws, so one sorting serves every sample.
        shifts = quantiles_of_draws(estimands.value(-pivots), levels)
        return estimands.value(fit.beta)[..., None] + shifts * spreads[:, estimands.places, None]
    draws = (estimands.value(beta - pivots * spread) for beta, spread in zip(fit.beta, spreads, strict=True))
    return np.array([quantiles_of_draws(values, levels) for values in draws])
