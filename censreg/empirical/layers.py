"""Priors for theta at each of several values of a parameter that the groups share. Each value makes a layer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from censreg.empirical.hierarchy import Priors
from censreg.empirical.mixture import GroupPosteriors
from censreg.empirical.readings import Reading
from censreg.numerics import Array


@dataclass(frozen=True)
class Layers:
    """Values of the common parameter's link, the (layers, groups) log exposures, and one sample of priors.

    `layer` gives the layer of each of the priors' nodes.
    """

    links: Array
    log_exposure: Array
    priors: Priors
    layer: Array

    @classmethod
    def join(cls, links: Array, log_exposure: Array, priors: Priors, log_weight: Any = 0.0) -> Layers:
        """Merge priors that have a row for each layer, giving the layers the extra weights `log_weight`."""
        columns = priors.shape, priors.log_scale, priors.log_weight + np.reshape(log_weight, (-1, 1))
        layer = np.repeat(np.arange(len(links)), priors.shape.shape[1])
        merged, kept = Priors(*(x.reshape(1, -1) for x in columns)).heaviest(priors.rise().reshape(1, -1))
        return cls(links, log_exposure, merged, layer[kept[0]])

    def posteriors(self, failures: Array, reading: Reading, new: bool = False) -> GroupPosteriors:
        """Return the posteriors of the groups or, if `new`, that of one more group which has no data."""
        log_exposure = np.full((1, len(self.links)), -np.inf) if new else self.log_exposure.T
        failures = np.zeros(1) if new else failures
        return GroupPosteriors(failures[None], log_exposure[None], self.priors, self.layer, reading)
