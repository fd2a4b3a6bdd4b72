"""What every family that is built from others shares: its parts' parameters, under its own names and positions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from censreg.counts import Counts
from censreg.errors import DataError
from censreg.families.base import Family, Known, WrittenInLinks
from censreg.families.links import Link
from censreg.families.support import Support
from censreg.numerics import Array, Jet, Operand, Values, quiet
from censreg.numerics.jets import renumber
from censreg.numerics.quadrature import gauss_panels
from censreg.numerics.roots import newton_in_bracket

_Entry = TypeVar("_Entry")

#: Gains in a part's cumulative hazard, between which its survival is smooth enough for one Gauss-Legendre panel.
PANEL_HAZARDS = np.array([1e-9, 1e-6, 1e-4, 3e-3, 0.05, 0.3, 1.0, 2.5, 5.0, 10.0, 18.0, 30.0, 50.0, 90.0, 200.0])
#: A life that may be negative is integrated from this cumulative hazard on.
_LEAST_HAZARD = 1e-17


@dataclass(frozen=True)
class Part:
    """A family within another, where its parameters have the `positions`, and their names the `prefix`."""

    prefix: str
    family: Family
    positions: tuple[int, ...]

    def of(self, entries: Sequence[_Entry]) -> list[_Entry]:
        """Pick the part's own from a list with an entry for each parameter of the whole."""
        return [entries[position] for position in self.positions]

    def among(self, positions: Collection[int]) -> list[int]:
        """Return the part's own positions for those of the whole that are its."""
        return [own for own, position in enumerate(self.positions) if position in positions]

    def known(self, known: Known) -> Known:
        """Return the held links that are the part's, by its own positions."""
        return {own: known[self.positions[own]] for own in self.among(known)}

    def evaluate(
        self, t: Array, failed: Values, removed: Values, eta: Sequence[Values], free: Collection[int]
    ) -> Operand:
        """Return the part's terms, as `WrittenInLinks.evaluate` does. `t` may lie before its origin."""
        early = t <= self.family.origin
        if np.any(early):
            terms = self.evaluate(np.where(early, 1.0, t), failed, removed, eta, free)
            return np.where(early, np.where(failed > 0, -np.inf, 0.0), terms)
        own = self.among(free)
        if not own:
            return self.family.terms(t, failed, removed, self.of(eta))
        jet: Jet = self.family.differentiate(t, failed, removed, self.of(eta), own)
        return renumber(jet, self.positions)


class Composite(WrittenInLinks):
    """A family with `parts`. Its parameters are those `before`, then each part's, then those `after`.

    Two composites are equal if they are of one kind, with equal `arguments`.
    """

    def __init__(
        self, families: Mapping[str, Family], before: Mapping[str, Link] = {}, after: Mapping[str, Link] = {}
    ) -> None:
        names, parts = list(before), []
        for prefix, family in families.items():
            parts.append(Part(prefix, family, tuple(range(len(names), len(names) + len(family.parameters)))))
            names += [prefix + name for name in family.parameters]
        self.parts = tuple(parts)
        self.parameters = (*names, *after)
        for name in self.parameters:
            if self.parameters.count(name) > 1:
                raise DataError(f"{self.name} would have two parameters called {name!r}. Rename the family's own.")

        self.regressed = self.regressed_parameters[0]
        self.links = {**before, **after}
        self.later_steps = {}
        for part in parts:
            family, prefix = part.family, part.prefix
            self.links |= {prefix + name: link for name, link in family.links.items()}
            for name, later in family.later_steps.items():
                self.later_steps[prefix + name] = tuple(prefix + step for step in later)
        self.in_time_units = self._gathered(lambda family: family.in_time_units)
        self.in_log_time = self._gathered(lambda family: family.in_log_time)
        self.dimensionless = self._gathered(lambda family: family.dimensionless)
        self.support = Support(origin=min(family.origin for family in families.values()))
        self.trusted_hazard = min(family.trusted_hazard for family in families.values())
        self.is_defective = all(family.is_defective for family in families.values())
        self.step_starts = parts[0].family.step_starts

    @property
    def arguments(self) -> tuple[Hashable, ...]:
        """What the family was made from."""
        return tuple(part.family for part in self.parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Composite) and type(self) is type(other) and self.arguments == other.arguments

    def __hash__(self) -> int:
        return hash((type(self), self.arguments))

    def with_parts(self, change: Callable[[Family], Family]) -> Family:
        """Return the same kind of family, with `change` applied to each part."""
        raise NotImplementedError

    def _gathered(self, names_of: Callable[[Family], Sequence[str]]) -> tuple[str, ...]:
        return tuple(part.prefix + name for part in self.parts for name in names_of(part.family))

    @property
    def regressed_parameters(self) -> tuple[str, ...]:
        return self._gathered(lambda family: family.regressed_parameters)

    @property
    def thresholds(self) -> tuple[str, ...]:
        return super().thresholds or self._gathered(lambda family: family.thresholds)

    def coefficient_prefix(self, name: str) -> str:
        position = self.parameters.index(name)
        for part in self.parts:
            if position in part.positions:
                return part.prefix + part.family.coefficient_prefix(name.removeprefix(part.prefix))
        return f"{name}:"

    def link_units(self, eta: Sequence[Values]) -> list[Values]:
        units: list[Values] = [1.0] * len(eta)
        for part in self.parts:
            for position, unit in zip(part.positions, part.family.link_units(part.of(eta)), strict=True):
                units[position] = unit
        return units

    @quiet
    def complete_outcomes(
        self, counts: Counts, params: Sequence[Values], rng: np.random.Generator, masked_share: float = 0.0
    ) -> tuple[Counts, Array]:
        """Close a test that waits for a failure which never comes, at a time when all that can fail have."""
        never = np.isinf(counts.time)
        if self.is_defective and never.any():
            end = self.time_at(self.final_hazard(*params) * (1 - 1e-9), *params)
            end = np.maximum(end, np.where(never, -np.inf, counts.time).max(axis=-1, keepdims=True))
            time, failed = np.where(never, end, counts.time), np.where(never, 0.0, counts.failed)
            counts = replace(counts, time=time, failed=failed, removed=counts.units - failed)
        return super().complete_outcomes(counts, params, rng)

    def time_between(self, hazard: Values, params: Sequence[Values], early: Array, late: Array) -> Array:
        """Solve for the time at which the cumulative hazard reaches `hazard`, given times on either side of it."""
        to_line, to_time, slope = (np.log, np.exp, np.exp) if self.origin == 0 else (np.arcsinh, np.sinh, np.cosh)
        hazard, early, late, *params = np.broadcast_arrays(hazard, early, late, *params)
        time = np.where(hazard == 0, early, late)
        unsolved = (hazard > 0) & (hazard < self.final_hazard(*params)) & (early < late)
        wanted, *own = (x[unsolved] for x in (hazard, *params))

        def miss(x: Array, chosen: Array) -> tuple[Array, Array]:
            t, at = to_time(x), [values[chosen] for values in own]
            reached = np.maximum(self.cumulative_hazard(t, *at), 0.0)
            return np.log(reached / wanted[chosen]), np.exp(self.log_hazard(t, *at)) * slope(x) / reached

        time[unsolved] = to_time(newton_in_bracket(miss, to_line(early[unsolved]), to_line(late[unsolved])))
        return time

    def panel_ends(self, start: Array, params: Sequence[Array]) -> Array:
        """Return times between which the survival after `start` is smooth. Both arguments have a last axis of 1."""
        ends = []
        for part in self.parts:
            family, own = part.family, part.of(params)
            if isinstance(family, Composite):
                ends.append(family.panel_ends(start, own))
            else:
                ends.append(family.time_at(family.cumulative_hazard(start, *own) + PANEL_HAZARDS, *own))
        return side_by_side(ends)

    def mean_after(self, hazard: Values, *params: Values) -> Array:
        """Integrate the survival over the log of the further life. Beyond the last panel a heavy tail is a power."""
        reached, *columns = (np.asarray(x, dtype=float)[..., None] for x in (hazard, *params))
        start = self.time_at(reached if self.origin == 0 else np.maximum(reached, _LEAST_HAZARD), *columns)
        waits = self.panel_ends(start, columns) - start
        usable = (waits > 0) & (waits < np.inf)
        shortest = np.where(usable, waits, np.inf).min(axis=-1, keepdims=True)
        ends = np.sort(np.where(usable, waits, shortest), axis=-1)

        def survival(wait: Array) -> Array:
            return np.exp(reached - self.cumulative_hazard(start + wait, *columns))

        log_waits, weights = gauss_panels(np.log(ends))
        within = (weights * np.exp(log_waits) * survival(np.exp(log_waits))).sum(axis=-1)
        index = np.asarray(self.tail_index(*params), dtype=float)
        beyond = ((start + ends[..., -1:]) * survival(ends[..., -1:]))[..., 0] / (index - 1)
        return np.where(index > 1, (start + shortest)[..., 0] + within + beyond, np.inf)


class Modified(Composite):
    """A composite of one `base` family, whose parameters keep their names and positions."""

    def __init__(self, base: Family, added: Mapping[str, Link]) -> None:
        super().__init__({"": base}, after=added)
        self.base = base
        (self.part,) = self.parts
        self.scans = base.scans
        self.no_maximum = base.no_maximum

    def tail_index(self, *params: Values) -> Values:
        return self.base.tail_index(*self.part.of(params))


def side_by_side(arrays: Sequence[Array]) -> Array:
    """Join arrays along their last axis; the others broadcast."""
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return np.concatenate([np.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays], axis=-1)


def whole_of(family: Family) -> Part:
    """Return a family as a part of itself."""
    return Part("", family, tuple(range(len(family.parameters))))


def every_part(family: Family) -> Iterator[Part]:
    """Yield a family itself, its parts, theirs and so on, each as a part of the whole."""
    yield whole_of(family)
    for part in family.parts if isinstance(family, Composite) else ():
        for inner in every_part(part.family):
            yield Part(part.prefix + inner.prefix, inner.family, tuple(inner.of(part.positions)))


def simple_parts(family: Family) -> list[Part]:
    """Return those of `every_part` that have no parts themselves."""
    return [part for part in every_part(family) if not isinstance(part.family, Composite)]


def require_single_mode(family: Family, maker: str) -> None:
    """Refuse to build on competing modes, which must come last."""
    if family.modes:
        raise DataError(
            f"{maker} cannot take {family.name}, which is a whole system. Apply it to the family of one mode, and "
            "give the result to competing()."
        )
