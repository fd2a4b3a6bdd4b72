"""A limited failure population (Meeker, 1987), in which only a `fraction` of the units can fail at all."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.families.base import Family, Known, Scan, variables
from censreg.families.composite.base import Modified, require_single_mode
from censreg.families.composite.blending import blend, weigh_outcomes
from censreg.families.links import LOGIT
from censreg.numerics import Array, Operand, Values
from censreg.numerics.log_scale import log1mexp

_FRACTION_POSITIONS = np.linspace(0.0, 1.0, 9) ** 1.8


def _log_odds_of_failing(counts: Counts) -> Array:
    return np.log((counts.failures + 0.1) / (counts.removed.sum(axis=-1) + 0.1))


def _fraction_grid(counts: Counts) -> Array:
    """Run from a little below the share that did fail to nearly all."""
    low = _log_odds_of_failing(counts)[:, None] - 0.2
    high = np.maximum(low + 4, 5.0)
    return low + (high - low) * _FRACTION_POSITIONS


class LimitedFailure(Modified):
    """F = fraction * the distribution function of `base`."""

    def __init__(self, base: Family) -> None:
        self.name = f"limited_failure({base.name})"
        _require_limitable(base)
        super().__init__(base, {"fraction": LOGIT})
        self.survival_text = f"1 - fraction + fraction * ({base.survival_text})"
        self.support = base.support
        self.is_defective = True
        self.scans = (*base.scans, Scan("fraction", _fraction_grid))
        self.fraction = len(base.parameters)

    def with_parts(self, change: Callable[[Family], Family]) -> Family:
        return LimitedFailure(change(self.base))

    def evaluate(
        self, t: Array, failed: Values, removed: Values, eta: Sequence[Values], free: Collection[int]
    ) -> Operand:
        log_odds = variables(eta, free)[self.fraction]

        def of_one_unit(fails: Values, survives: Values) -> Operand:
            if_immune = np.where(fails, -np.inf, 0.0)
            return blend(log_odds, self.part.evaluate(t, fails, survives, eta, free), if_immune)

        return weigh_outcomes(of_one_unit, failed, removed)

    def final_hazard(self, *params: Values) -> Values:
        return -np.log1p(-params[self.fraction])

    def time_at(self, hazard: Values, *params: Values) -> Array:
        *own, fraction = params
        failed_of_those_that_can = -np.expm1(-hazard) / fraction
        # Their survival is (exp(-hazard) - 1 + fraction) / fraction, whose difference is taken in logs.
        late = hazard + np.log(fraction) - log1mexp(hazard - self.final_hazard(*params))
        own_hazard = np.where(failed_of_those_that_can < 0.5, -np.log1p(-failed_of_those_that_can), late)
        return np.where(hazard >= self.final_hazard(*params), np.inf, self.base.time_at(own_hazard, *own))

    def tail_index(self, *params: Values) -> Values:
        return 0.0

    def mean_after(self, hazard: Values, *params: Values) -> Array:
        return np.full(np.broadcast_shapes(*map(np.shape, (hazard, *params))), np.inf)

    def start(self, counts: Counts, known: Known) -> list[Values]:
        log_odds = known.get(self.fraction, _log_odds_of_failing(counts) + 0.5)
        return [*self.base.start(_able_to_fail(counts, log_odds), self.part.known(known)), log_odds]

    def rival_starts(self, counts: Counts, known: Known) -> list[list[Values]]:
        log_odds = known.get(self.fraction, _log_odds_of_failing(counts) + 0.5)
        starts = self.base.rival_starts(_able_to_fail(counts, log_odds), self.part.known(known))
        return [[*own, log_odds] for own in starts]


def _able_to_fail(counts: Counts, log_odds: Values) -> Counts:
    """Keep so many of the survivors that, with the failures, they make up the fraction."""
    survivors = counts.removed.sum(axis=-1)
    wanted = special.expit(log_odds) * (counts.failures + survivors) - counts.failures
    share = np.clip(wanted / np.maximum(survivors, 1e-300), 0.0, 1.0)
    return replace(counts, removed=counts.removed * share[:, None])


def _require_limitable(base: Family) -> None:
    require_single_mode(base, "limited_failure()")
    if base.is_defective:
        raise DataError(f"{base.name} has a fraction that never fails already; two could not be told apart.")
    if len(base.regressed_parameters) > 1:
        raise DataError(f"limited_failure() cannot take {base.name}: that would be a mixture of three kinds of unit.")
    if base.support.peaks_on_edge or base.support.ends_at_edge:
        raise DataError(
            f"limited_failure() cannot take {base.name}, whose {base.support.edge} is estimated by the very edge of "
            "the data. For a threshold use limited_failure(shifted(Weibull))."
        )
