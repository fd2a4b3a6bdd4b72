"""Maximise the likelihood with a smooth function of the parameters held near a given value.

Whatever maximises the likelihood less a penalty on (g - aim)^2 also maximises it among the points with its own
value of g. So ordinary Newton steps trace the profile of g exactly, with no constraint to solve.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from censreg.families.quantities import Quantity
from censreg.likelihood.likelihood import Designs, Likelihood
from censreg.numerics import Array, Jet
from censreg.numerics.jets import by_differences
from censreg.numerics.newton import Derivatives

LinkFunction = Callable[[list[Array]], Array]
_Self = TypeVar("_Self", bound="Target")


@dataclass(frozen=True)
class Target:
    """A function of `eta` at one row of covariates. It may differ from sample to sample, as may the row.

    Attributes
    ----------
    designs : mapping
        Each as (1 or samples, columns, 1).
    """

    designs: Designs

    def at(self, eta: list[Array]) -> Array:
        """Evaluate at (samples, 1) links."""
        raise NotImplementedError

    @property
    def margin(self) -> Target | None:
        """A second function, which is below zero where this one is infinite; None if it never is."""
        return None

    def take(self: _Self, samples: Array) -> _Self:
        """Keep, or repeat, some of the samples."""
        return replace(self, designs={i: _rows(design, samples) for i, design in self.designs.items()})

    def value(self, likelihood: Likelihood, beta: Array) -> Array:
        """Evaluate at each row of `beta`."""
        return np.broadcast_to(self.at(likelihood.eta(beta, self.designs)), (len(beta), 1))[:, 0]

    def jet(self, likelihood: Likelihood, beta: Array) -> Jet:
        """Evaluate with derivatives in `eta`."""
        return link_jet(likelihood, self.at, likelihood.eta(beta, self.designs))

    def derivatives(self, likelihood: Likelihood, beta: Array) -> Derivatives:
        """Evaluate with derivatives in the coefficients."""
        return likelihood.summed(self.jet(likelihood, beta), self.designs)


@dataclass(frozen=True)
class LinkTarget(Target):
    """The entry of `eta` at each of the (1 or samples, 1) `positions`, whose derivatives are known."""

    positions: Array

    def at(self, eta: list[Array]) -> Array:
        return np.select([self.positions == position for position in range(len(eta))], eta)

    def take(self, samples: Array) -> LinkTarget:
        return replace(super().take(samples), positions=_rows(self.positions, samples))

    def jet(self, likelihood: Likelihood, beta: Array) -> Jet:
        value = self.value(likelihood, beta)[:, None]
        ones = np.ones_like(value)
        return Jet(value, {x.position: ones * (self.positions == x.position) for x in likelihood.free})


@dataclass(frozen=True)
class QuantityTarget(Target):
    """A quantity on its link scale. Its `at` is one number, or (samples, 1)."""

    quantity: Quantity

    def at(self, eta: list[Array]) -> Array:
        return self.quantity.linked(eta)

    @property
    def margin(self) -> Target | None:
        return _Finiteness(self.designs, self.quantity) if self.quantity.can_be_infinite else None

    def jet(self, likelihood: Likelihood, beta: Array) -> Jet:
        return link_jet(likelihood, self.at, likelihood.eta(beta, self.designs), self.quantity.positions)

    def take(self, samples: Array) -> QuantityTarget:
        quantity = self.quantity
        if quantity.at is not None and quantity.ndim:
            quantity = replace(quantity, at=_rows(quantity.at, samples))
        return replace(super().take(samples), quantity=quantity)


@dataclass(frozen=True)
class _Finiteness(QuantityTarget):
    """The quantity is infinite where this is below zero."""

    def at(self, eta: list[Array]) -> Array:
        return self.quantity.finiteness(eta) + np.zeros(np.broadcast_shapes(*(link.shape for link in eta)))

    @property
    def margin(self) -> None:
        return None


def _rows(array: Array, samples: Array) -> Array:
    """Pick samples, unless they all share one row."""
    return array[samples] if len(array) > 1 else array


def link_jet(
    likelihood: Likelihood, function: LinkFunction, eta: list[Array], among: Collection[int] | None = None
) -> Jet:
    """Differentiate a function of `eta` numerically, in the entries that vary and are `among` those that it reads."""
    units = likelihood.family.link_units(eta)
    if likelihood.is_free_of_units:
        units = [np.minimum(unit, 1.0) for unit in units]
    # A location far larger than the spread leaves few digits, and then longer steps lose less.
    rounding = sum(2e-16 * np.abs(link) / unit for link, unit in zip(eta, units, strict=True))
    share = np.clip(rounding**0.25, 2e-4, 0.1)
    free = [x.position for x in likelihood.varying if among is None or x.position in among]
    # Adding and subtracting makes each step exactly representable.
    steps = {i: (eta[i] + share * units[i]) - eta[i] for i in free}
    zeros = np.zeros(np.broadcast_shapes(*(link.shape for link in eta)))
    return by_differences(lambda point: function(point) + zeros, eta, steps, broadcasts=True)


class Penalised(Likelihood):
    """The log-likelihood less ((target - aim) / slack)^2 / 2, where `aim` and `slack` are (samples,)."""

    def __init__(self, likelihood: Likelihood, target: Target, aim: Array, slack: Array) -> None:
        super().__init__(likelihood.family, likelihood.counts, likelihood.designs, likelihood.fixed, likelihood.offsets)
        self.target = target
        self.aim = aim
        self.slack = slack

    def take(self, samples: Array) -> Penalised:
        part = super().take(samples)
        part.target = self.target.take(samples)
        part.aim = self.aim[samples]
        part.slack = self.slack[samples]
        return part

    def value(self, beta: Array) -> Array:
        miss = (self.target.value(self, beta) - self.aim) / self.slack
        return super().value(beta) - miss**2 / 2

    def derivatives(self, beta: Array) -> Derivatives:
        value, score, hessian = super().derivatives(beta)
        reached, gradient, curvature = self.target.derivatives(self, beta)
        miss, slope = (reached - self.aim) / self.slack, gradient / self.slack[:, None]
        bend = slope[:, :, None] * slope[:, None, :] + (miss / self.slack)[:, None, None] * curvature
        return Derivatives(value - miss**2 / 2, score - miss[:, None] * slope, hessian - bend)
