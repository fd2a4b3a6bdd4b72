"""Independent competing modes of failure: a unit fails by whichever of them comes first."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from censreg.counts import MASKED, Counts
from censreg.errors import DataError
from censreg.families.base import Family, Known
from censreg.families.composite.base import Composite, Part
from censreg.families.composite.incidence import draw_modes, mode_log_hazards
from censreg.numerics import Array, Operand, Values
from censreg.numerics.jets import value_of
from censreg.numerics.log_scale import weigh


class Competing(Composite):
    """S is the product of the modes' survivals. The terms are the system's, as if every cause were masked."""

    def __init__(self, families: Mapping[str, Family]) -> None:
        self.name = f"competing({', '.join(f'{label}={family.name}' for label, family in families.items())})"
        for label, family in families.items():
            _require_fit_for_a_mode(label, family)
        super().__init__({f"{label}:": family for label, family in families.items()})
        self.modes = tuple(families)
        texts = dict.fromkeys(family.survival_text for family in families.values())
        self.survival_text = f"the product over the modes of {' or '.join(texts)}"

    @property
    def arguments(self) -> tuple[Hashable, ...]:
        return tuple(self.families.items())

    @property
    def families(self) -> dict[str, Family]:
        """The family of each mode, by its label."""
        return {label: part.family for label, part in zip(self.modes, self.parts, strict=True)}

    def with_parts(self, change: Callable[[Family], Family]) -> Family:
        return Competing({label: change(family) for label, family in self.families.items()})

    def among(self, labels: Collection[str]) -> Part:
        """Return the system that has only these modes, as a part of this one."""
        kept = {label: part for label, part in zip(self.modes, self.parts, strict=True) if label in labels}
        system = Competing({label: part.family for label, part in kept.items()})
        return Part("", system, tuple(position for part in kept.values() for position in part.positions))

    def evaluate(
        self, t: Array, failed: Values, removed: Values, eta: Sequence[Values], free: Collection[int]
    ) -> Operand:
        log_survivals = [part.evaluate(t, 0.0, 1.0, eta, free) for part in self.parts]
        total = weigh(failed + removed, sum(log_survivals))
        if np.any(failed):
            total = total + weigh(failed, _log_sum(self._log_hazards(t, log_survivals, eta, free)))
        return total

    def evaluate_by_mode(self, counts: Counts, eta: Sequence[Values], free: Collection[int]) -> Operand:
        """Return the terms of exact times whose causes are given. To one mode, another's failure is a survivor."""
        assert counts.mode is not None
        masked = counts.failed * (counts.mode == MASKED)
        total: Operand = 0.0
        for number, part in enumerate(self.parts):
            own = counts.failed * (counts.mode == number)
            total = total + part.evaluate(counts.time, own, counts.units - masked - own, eta, free)
        if masked.any():
            total = total + self.evaluate(counts.time, masked, 0.0, eta, free)
        return total

    def _log_hazards(
        self, t: Array, log_survivals: Sequence[Operand], eta: Sequence[Values], free: Collection[int]
    ) -> list[Operand]:
        pairs = zip(self.parts, log_survivals, strict=True)
        return [part.evaluate(t, 1.0, 0.0, eta, free) - log_survival for part, log_survival in pairs]

    def log_hazard(self, t: Values, *params: Values) -> Array:
        return value_of(_log_sum(mode_log_hazards(self, t, params)))

    def cumulative_hazard(self, t: Values, *params: Values) -> Array:
        return np.asarray(sum(part.family.cumulative_hazard(t, *part.of(params)) for part in self.parts))

    def final_hazard(self, *params: Values) -> Values:
        return sum(part.family.final_hazard(*part.of(params)) for part in self.parts)

    def time_at(self, hazard: Values, *params: Values) -> Array:
        def first_to_reach(level: Values) -> Array:
            return reduce(np.minimum, (part.family.time_at(level, *part.of(params)) for part in self.parts))

        return self.time_between(hazard, params, first_to_reach(hazard / len(self.parts)), first_to_reach(hazard))

    def tail_index(self, *params: Values) -> Values:
        return sum(part.family.tail_index(*part.of(params)) for part in self.parts)

    def complete_outcomes(
        self, counts: Counts, params: Sequence[Values], rng: np.random.Generator, masked_share: float = 0.0
    ) -> tuple[Counts, Array]:
        ended, _ = super().complete_outcomes(counts, params, rng)
        return draw_modes(self, ended, params, rng, masked_share)

    def start(self, counts: Counts, known: Known) -> list[Values]:
        eta: list[Values] = []
        for number, part in enumerate(self.parts):
            eta += part.family.start(counts_of_mode(counts, part, number, 1 / len(self.parts)), part.known(known))
        return eta


def counts_of_mode(counts: Counts, part: Part, number: int, masked_share: Values) -> Counts:
    """Return the data as the mode with this number sees them, given its share of each row's masked failures.

    Another mode's failure is a survivor. If that lies in an interval, it counts up to the interval's end.
    """
    mode = MASKED if counts.mode is None else counts.mode
    failed = counts.failed * np.where(mode == MASKED, masked_share, mode == number)
    started = counts.time > part.family.origin
    time = np.where(started, counts.time, counts.time.max(axis=-1, keepdims=True))
    return replace(counts, time=time, failed=failed * started, removed=(counts.units - failed) * started, mode=None)


def _log_sum(terms: Sequence[Operand]) -> Operand:
    return reduce(np.logaddexp, terms)


def _require_fit_for_a_mode(label: str, family: Family) -> None:
    if family.modes:
        raise DataError(f"The mode {label!r} cannot have modes of its own. List them all in one call of competing().")
    if family.support.peaks_on_edge or family.support.ends_at_edge:
        raise DataError(
            f"The mode {label!r} cannot follow {family.name}, whose {family.support.edge} is estimated by the very "
            f"edge of the data. Fit that mode by itself, with Surv(time, cause == {label!r}), or use shifted(Weibull)."
        )
