"""A posterior of two parameters with theta integrated out: given the other one, 1/theta has a gamma law."""

from __future__ import annotations

import numpy as np

from censreg.bayes.engines.density import Density
from censreg.bayes.engines.grid import QUICK, even_steps
from censreg.bayes.engines.nodes import Rows
from censreg.bayes.engines.probe import Probe
from censreg.numerics import Array, log_sum_exp, quiet
from censreg.numerics.quadrature import halving_errors

#: How far below the peak the rows reach, on the log scale. A function can move the mass far into a tail.
_DEPTH = 100.0
#: Along a gamma the probe has nothing to find, so a few nodes serve.
_PROBE_NODES = 5
#: A sum over the rows is in doubt if dropping half of them changes it by more than the first share, or if an end row
#: has more than the second.
_MOST_HALVING_ERROR, _MOST_AT_AN_END = 4e-2, 4e-4


class GammaRows:
    """The trapezoid rule on `count` values of the other parameter, for a `density` whose rows are gammas of one shape.

    Attributes
    ----------
    rows : Rows
    log_weights : (batch, rows) array
        Normalised.
    settled : (batch,) bool
        Whether the posterior exists, and the rows resolve it.
    """

    @quiet
    def __init__(self, density: Density, count: int) -> None:
        probe = Probe(density, QUICK.iterations, _PROBE_NODES)
        steps = even_steps(probe.box(_DEPTH, probe.proper).outer, count)
        outer, log_spacing = probe.outer_at(steps)
        self.rows = Rows.find(density, outer, QUICK.iterations)
        # Gammas of one shape have integrals in proportion to their peaks.
        log_mass = self.rows.log_peaks() + log_spacing
        log_total = log_sum_exp(log_mass)
        self.log_weights = log_mass - log_total[:, None]
        is_sharp = np.isfinite(log_total) & ~self.rows.blurred.any(axis=1)
        self.settled = probe.proper & is_sharp & ~is_doubtful(np.exp(self.log_weights))


def is_doubtful(shares: Array) -> Array:
    """Mark the sums, given their terms as (batch, rows) shares, whose rows are too sparse or end too soon."""
    too_sparse = halving_errors(shares[..., None])[0] > _MOST_HALVING_ERROR
    return too_sparse | (shares[:, [0, -1]].max(axis=1) > _MOST_AT_AN_END)
