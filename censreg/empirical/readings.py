"""What is read off a group's theta: theta itself, a parameter, or a quantity such as reliability."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from censreg.families.quantities import Quantity
from censreg.numerics import Array, chunks, find_root, quiet

_PROBES = np.array([-40.0, -1.0, 0.0, 1.0, 40.0])


class Reading:
    """Theta itself. Every reading is monotone in theta within a layer, which is one value of the other parameters.

    Attributes
    ----------
    rises, positive : bool
    line : tuple of arrays, or None
        Each layer's intercept and slope, if `linked` is linear in log theta.
    is_power : bool
        Whether the reading is a multiple of a power of theta.
    floor : float
        A lower bound, for a reading that can be negative.
    """

    rises = positive = is_power = is_theta = True
    floor = 0.0

    def __init__(self, layers: int = 1) -> None:
        self.line: tuple[Array, Array] | None = np.zeros(layers), np.ones(layers)

    def linked(self, log_theta: Array, layer: Any) -> Array:
        """Return the reading on a scale that rises with it and covers the whole line."""
        return log_theta

    def log_theta(self, linked: Array, layer: Any) -> Array:
        """Invert `linked`."""
        return linked + np.zeros(np.shape(layer))

    def back(self, linked: Array) -> Array:
        """Map from the scale of `linked` to the reading's own."""
        return np.exp(linked)

    def for_loss(self, log_theta: Array, layer: Any) -> Array:
        """Return the log of a positive reading, else the reading."""
        return self.linked(log_theta, layer)


class QuantityReading(Reading):
    """A `Quantity`. `links` holds each parameter's link in each layer, and `typical` a log theta in each."""

    is_theta = False

    @quiet
    def __init__(self, quantity: Quantity, links: Sequence[Array], typical: Array) -> None:
        family = quantity.family
        self.quantity, self.links, self.typical, self.positive = quantity, links, typical, quantity.positive
        self.pooled = family.parameters.index(str(family.pooled))
        self.power = family.theta_power(*family.natural(links)) + np.zeros(len(typical))
        falls = quantity.which in ("failure", "hazard", "cumulative_hazard")
        self.rises = bool(self.power[0] > 0) if quantity.which == family.pooled else not falls
        self.line, layers = None, np.arange(len(typical))
        probes = self.linked(typical + _PROBES[:, None] * np.minimum(np.abs(self.power), 1.0), layers)
        slope = (probes[-1] - probes[0]) / (80 * np.minimum(np.abs(self.power), 1.0))
        straight = probes[2] + (probes[-1] - probes[0]) * _PROBES[:, None] / 80
        if (np.abs(probes - straight) < 1e-9).all() and slope.all():
            self.line = probes[2] - slope * typical, slope
        self.is_power = self.line is not None and self.positive and quantity.which not in ("survival", "failure")
        self.floor = 0.0 if self.positive else float(self.linked(typical - 600, layers).min())

    def linked(self, log_theta: Array, layer: Any) -> Array:
        if self.line is not None:
            return self.line[0][layer] + self.line[1][layer] * log_theta
        log_theta, layer = np.broadcast_arrays(log_theta, layer)
        values, flat, layers = np.empty(log_theta.size), log_theta.ravel(), layer.ravel()
        # Some families integrate for their mean, with a hundred nodes for each value.
        for part in chunks(len(flat), 10_000):
            eta = [link[layers[part]] for link in self.links]
            eta[self.pooled] = np.clip(flat[part] / self.power[layers[part]], -700, 700)
            values[part] = self.quantity.linked(eta)
        return values.reshape(log_theta.shape)

    def log_theta(self, linked: Array, layer: Any) -> Array:
        if self.line is not None:
            return (linked - self.line[0][layer]) / self.line[1][layer]
        sign, guess = 1.0 if self.rises else -1.0, self.typical[layer] + np.zeros(linked.shape)
        return find_root(lambda x: sign * (self.linked(x, layer) - linked), guess, reach=650.0)

    def back(self, linked: Array) -> Array:
        return self.quantity.back(linked)

    def for_loss(self, log_theta: Array, layer: Any) -> Array:
        linked = self.linked(log_theta, layer)
        if self.quantity.which == "survival":
            return -np.exp(-linked)
        return np.where(linked < -40, linked, np.log(self.back(linked))) if self.quantity.which == "failure" else linked
