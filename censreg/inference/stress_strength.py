"""The chance R that a strength exceeds an independent stress, as a function of their coefficients.

R is the integral of the strength's survival over the stress's distribution. It is taken over w, the log odds of the
stress's fraction below, where the weight is the logistic density whatever the family. Panels end at quantiles of both
laws, so that neither can change abruptly within one. R and 1 - R are summed separately, and so keep their digits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from censreg.families.base import Family
from censreg.numerics import Array, chunks, quiet

_VALUES_AT_A_TIME = 500_000
#: Beyond these log odds, a formula that cannot be evaluated has no weight to speak of.
_NEGLIGIBLE_LOG_ODDS = 25.0
_STEP = 1e-3  # of a difference, in standard errors


class Rule(NamedTuple):
    """The log odds at which panels end, and the Gauss-Legendre nodes in each."""

    edges: Array
    nodes: int


#: For an estimate, and for each of many draws. They are good to about ten digits, and to five.
FINE = Rule(4 * np.sinh(np.linspace(-5, 5, 101)), 12)
COARSE = Rule(2 * np.sinh(np.linspace(-3.7, 3.7, 17)), 5)


class Variable(NamedTuple):
    """A strength or a stress. `params` maps (draws, size) coefficients to the family's parameters, each (draws, 1)."""

    family: Family
    params: Callable[[Array], list[Array]]


@dataclass(frozen=True)
class Reliability:
    """R on the logit scale, from coefficients that serve both variables."""

    strength: Variable
    stress: Variable

    @quiet
    def log_odds(self, beta: Array, rule: Rule) -> Array:
        """Return log(R / (1 - R)) for each row of `beta`."""
        parts = chunks(len(beta), _VALUES_AT_A_TIME // (2 * len(rule.edges) * rule.nodes))
        return np.concatenate([self._integrate(beta[part], rule) for part in parts])

    @quiet
    def error(self, beta: Array, cov: Array, rule: Rule) -> Array:
        """Return the delta-method standard errors of `log_odds`, for (draws, size, size) covariances."""
        sds = np.sqrt(cov.diagonal(axis1=1, axis2=2))
        slopes = np.empty(beta.shape)  # for a change of one standard error
        for place, direction in enumerate(np.eye(beta.shape[1])):
            step = _STEP * sds * direction
            slopes[:, place] = (self.log_odds(beta + step, rule) - self.log_odds(beta - step, rule)) / (2 * _STEP)
        correlation = cov / sds[:, :, None] / sds[:, None, :]
        return np.sqrt(np.einsum("si,sij,sj->s", slopes, correlation, slopes))

    def _integrate(self, beta: Array, rule: Rule) -> Array:
        strength, stress = self.strength.family, self.stress.family
        of_strength, of_stress = self.strength.params(beta), self.stress.params(beta)
        own_edges = np.tile(rule.edges, (len(beta), 1))
        strengths = strength.time_at(np.logaddexp(0.0, own_edges), *of_strength)
        other_edges = np.log(np.expm1(stress.cumulative_hazard(strengths, *of_stress)))
        other_edges = np.clip(np.nan_to_num(other_edges), rule.edges[0], rule.edges[-1])
        edges = np.sort(np.hstack([own_edges, other_edges]), axis=1)

        nodes, weights = special.roots_legendre(rule.nodes)
        half_width = np.diff(edges, axis=1)[..., None] / 2
        w = (edges[:, :-1, None] + half_width * (1 + nodes)).reshape(len(beta), -1)
        mass = (half_width * weights).reshape(len(beta), -1) * special.expit(w) * special.expit(-w)

        stresses = stress.time_at(np.logaddexp(0.0, w), *of_stress)
        hazard = np.maximum(strength.cumulative_hazard(stresses, *of_strength), 0.0)
        counted = ~np.isnan(hazard) | (np.abs(w) < _NEGLIGIBLE_LOG_ODDS)
        holds = np.sum(mass * np.exp(-hazard), axis=1, where=counted)
        breaks = np.sum(mass * -np.expm1(-hazard), axis=1, where=counted)
        return np.log(holds) - np.log(breaks)
