"""A log density in one or two coordinates, for a batch of samples, in the form that a grid integrates.

A grid has *rows*, one for each value of the outer coordinate; along a row the inner coordinate varies.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from censreg.numerics import Array
from censreg.numerics.quadrature import REACH

#: The reach of a coordinate that never has to be exponentiated.
FAR = 1e11


@dataclass
class Conditional:
    """The log density along (batch, rows) rows; call it on (batch, rows, nodes) inner coordinates.

    `centre` and `spread` locate each row's peak: by a guess or, if `exact`, because the row is a gamma kernel.
    Where the density vanishes, a search for the peak follows `guide`, a log density that peaks close by.
    """

    log_density: Callable[[Array], Array]
    centre: Array
    spread: Array
    exact: bool = False
    guide: Conditional | None = None

    def __call__(self, inner: Array) -> Array:
        """Return the log density; -inf where it cannot be evaluated."""
        value = self.log_density(inner)
        return np.where(value < np.inf, value, -np.inf)


class Density:
    """What a grid needs to know. With one parameter there is no outer coordinate, and a grid has a single row."""

    #: The number of samples.
    size: int
    #: The least and the greatest outer coordinate at which the density can be evaluated; None if there is none.
    outer_reach: tuple[float, float] | None = None
    #: The same for the inner coordinate, in both directions.
    inner_reach: float = REACH
    #: Whether this is a posterior, and not one times a function whose expectation is wanted.
    is_posterior = True
    #: How far below the peak, on the log scale, a tail that is level still counts as a divergence.
    trusted_depth: float = np.inf
    #: Whether the prior is a default one, whose far tails end where they do for no reason of the user's.
    has_arbitrary_tails = False

    def outer_guess(self) -> tuple[Array, Array]:
        """Return a rough (batch,) centre and spread of the outer coordinate."""
        raise NotImplementedError

    def conditional(self, outer: Array) -> Conditional:
        """Return the log density along the rows at (batch, rows) outer coordinates."""
        raise NotImplementedError

    def links(self, outer: Array, inner: Array) -> list[Array]:
        """Return `eta` at (batch, rows, 1) outer and (batch, rows, nodes) inner coordinates."""
        raise NotImplementedError

    def take(self, samples: Array) -> Density:
        """Keep some of the samples."""
        raise NotImplementedError

    def near_rounded_spike(self, outer: Array, inner: Array) -> Array | None:
        """Mark the nodes that all but round onto a pole of the density; None if there is no such pole."""
        return None


class TiltedDensity(Density):
    """A density times exp(log_factor(eta)). Its integral, over that of the density, is the factor's expectation."""

    is_posterior = False

    def __init__(self, density: Density, log_factor: Callable[[Sequence[Array]], Array]) -> None:
        self.density = density
        self.log_factor = log_factor
        self.size = density.size
        self.outer_reach = density.outer_reach
        self.inner_reach = density.inner_reach

    def outer_guess(self) -> tuple[Array, Array]:
        return self.density.outer_guess()

    def links(self, outer: Array, inner: Array) -> list[Array]:
        return self.density.links(outer, inner)

    def conditional(self, outer: Array) -> Conditional:
        plain = self.density.conditional(outer)

        def log_density(inner: Array) -> Array:
            return plain.log_density(inner) + self.log_factor(self.links(outer[..., None], inner))

        return Conditional(log_density, plain.centre, plain.spread, guide=plain.guide)
