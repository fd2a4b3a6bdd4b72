"""A population of two kinds of unit, each with a family of its own."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.families.base import Family, Known, variables
from censreg.families.composite.base import Composite, require_single_mode
from censreg.families.composite.blending import blend, weigh_outcomes
from censreg.families.links import LOGIT
from censreg.numerics import Array, Operand, Values


class Mixture(Composite):
    """S = weight * that of `first` + (1 - weight) * that of `second`."""

    def __init__(self, first: Family, second: Family) -> None:
        self.name = f"mixture({first.name}, {second.name})"
        for component in (first, second):
            _require_mixable(component)
        super().__init__({"first:": first, "second:": second}, before={"weight": LOGIT})
        self.survival_text = f"weight * S1 + (1 - weight) * S2; S1 = {first.survival_text}; S2 = {second.survival_text}"

    def with_parts(self, change: Callable[[Family], Family]) -> Family:
        return Mixture(*(change(part.family) for part in self.parts))

    def evaluate(
        self, t: Array, failed: Values, removed: Values, eta: Sequence[Values], free: Collection[int]
    ) -> Operand:
        log_odds = variables(eta, free)[0]

        def of_one_unit(fails: Values, survives: Values) -> Operand:
            return blend(log_odds, *(part.evaluate(t, fails, survives, eta, free) for part in self.parts))

        return weigh_outcomes(of_one_unit, failed, removed)

    def time_at(self, hazard: Values, *params: Values) -> Array:
        first, second = (part.family.time_at(hazard, *part.of(params)) for part in self.parts)
        return self.time_between(hazard, params, np.minimum(first, second), np.maximum(first, second))

    def tail_index(self, *params: Values) -> Values:
        first, second = (part.family.tail_index(*part.of(params)) for part in self.parts)
        return np.minimum(first, second)

    def mean(self, *params: Values) -> Array:
        weight = params[0]
        first, second = (part.family.mean(*part.of(params)) for part in self.parts)
        return weight * first + (1 - weight) * second

    def start(self, counts: Counts, known: Known) -> list[Values]:
        """Give the first component mostly the early rows, and the second mostly the late ones."""
        share = np.where(counts.is_early, 0.95, 0.05)
        eta: list[Values] = [0.0]
        for part, own in zip(self.parts, (share, 1 - share), strict=True):
            shared_out = replace(counts, failed=counts.failed * own, removed=counts.removed * own)
            eta += part.family.start(shared_out, part.known(known))
        return eta


def _require_mixable(component: Family) -> None:
    require_single_mode(component, "mixture()")
    if component.is_defective or len(component.regressed_parameters) > 1:
        raise DataError(f"mixture() has two parts, and {component.name} is itself a mixture of two kinds of unit.")
    if component.support.edge is not None:
        raise DataError(
            f"mixture() cannot take {component.name}: its {component.support.edge} bounds its lives, and could "
            "settle on any one of the failures."
        )
