"""The generalized gamma family, in Prentice's (1974) parameters."""

from __future__ import annotations

import numpy as np

from censreg.counts import Counts
from censreg.families.base import Scan
from censreg.families.links import IDENTITY
from censreg.families.log_gamma import LogGamma, stirling_remainder
from censreg.families.pareto import Pareto
from censreg.families.shaped import Shaped
from censreg.numerics import Array, Values

_Q_GRID = np.array([[-10.0, -5.0, -2.5, -1.2, -0.35, 0.35, 1.2, 2.5, 5.0, 10.0]])


def _q_grid(counts: Counts) -> Array:
    return _Q_GRID


class GeneralizedGamma(Shaped):
    name = "GeneralizedGamma"
    survival_text = "P(W > (log t - mu) / sigma), where exp(q W) / q^2 is gamma with the shape 1 / q^2"
    parameters = ("mu", "sigma", "q")
    regressed = "mu"
    links = {"mu": IDENTITY, "q": IDENTITY}
    in_time_units = ()
    in_log_time = ("mu",)
    dimensionless = ("q",)
    law = LogGamma()
    location, spread, shape = 0, 1, 2
    sign = -1.0
    limits = (Pareto(),)
    scans = (Scan("q", _q_grid),)
    no_maximum = (
        "it rises as q runs to infinity, where lives end abruptly at the largest time, or to minus infinity, where "
        "they start abruptly at the first failure; this is common in small or heavily censored samples"
    )

    def tail_index(self, *params: Values) -> Values:
        _, sigma, q = params
        return np.where(q < 0, 1 / np.abs(sigma * q), np.inf)

    def mean_after(self, hazard: Values, *params: Values) -> Array:
        """Weighting by the life turns the gamma's shape k into k (1 + x), where x = sigma q."""
        mu, sigma, q = params
        x = np.multiply(sigma, q)
        weighted_q = q / np.sqrt(1 + x)
        # log(1 + x) / x = 1 - x * bend, where the series keeps the digits of bend near zero.
        bend = np.where(np.abs(x) < 1e-3, 1 / 2 - x / 3 + x**2 / 4 - x**3 / 5, (x - np.log1p(x)) / x**2)

        # Stirling's formula for Gamma(k (1 + x)) / Gamma(k), whose large terms are cancelled by hand.
        remainders = stirling_remainder(weighted_q) - stirling_remainder(q)
        log_mean = mu + sigma**2 * (1 - (1 + x) * bend) - np.log1p(x) / 2 + remainders

        weighted_w = np.sqrt(1 + x) * (self.law.z_at(hazard, q) - sigma * (1 - x * bend))
        w, shape = np.broadcast_arrays(weighted_w, weighted_q)
        log_share_beyond = np.reshape(self.law.logsf(w.ravel(), shape.ravel(), differentiated=False), w.shape)
        return np.where(x > -1, np.exp(log_mean + log_share_beyond + hazard), np.inf)
