"""The exact law of an exponential mean's estimate when the clock can end the test: Type-I and hybrid plans.

The estimate is W / D, the total time on test over the number of failures; a test without failures counts as an
infinite estimate. Its law rises with the true mean, so inverting it gives exact limits.

The published form of that law is an alternating sum, which loses every digit at a few dozen failures. Here it is
written with B-splines instead. Let g_1 > g_2 > ... be the units on test before each failure. Then at the time T

    P(D = d, W in dw) = Poisson(d; w / mean) * product over j <= d of (g_j T / w) * M(w) dw,

where M is the B-spline density with the knots g_1 T, ..., g_(d+1) T. The recursion of Cox and de Boor builds M from
positive terms alone. Times are cumulative hazards under the fit, so that the observed estimate is 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from censreg.numerics import Array, chunks, find_root

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES_AT_A_TIME = 256


class _Terms(NamedTuple):
    """A probability, as the sum of `weight` * Poisson(`failures`; `exposure` / mean) over flat arrays."""

    failures: Array
    exposure: Array
    weight: Array


@dataclass(frozen=True)
class TimedTest:
    """A test that stops at max(X[min_failures], min(max(X[failures], min_time), max_time)), as in `Stop`.

    `removals` are those at the first failures. `min_time` is 0, and `max_time` is inf, if the plan has none.
    """

    units: int
    removals: tuple[int, ...]
    failures: int
    min_failures: int
    min_time: float
    max_time: float

    @property
    def order(self) -> int:
        """The most failures with which a test can end by the clock, or before it, and give an estimate above 1."""
        before_min_time = min(self.units - sum(self.removals), self.units * self.min_time)
        before_max_time = min(self.failures, self.units * self.max_time) if self.max_time < np.inf else 0
        return int(max(before_min_time, before_max_time))

    def mean_limits(self, levels: Array) -> Array:
        """Return the means, as multiples of the estimate, at which a larger estimate has each chance in `levels`."""
        terms, gamma_shapes = self._chance_of_larger_estimate()
        failures, exposure, weight = terms
        log_constant = special.xlogy(failures, exposure) - special.gammaln(failures + 1)

        def excess(log_mean: Array) -> Array:
            log_mean = log_mean[:, None]
            poisson = np.exp(log_constant - failures * log_mean - exposure * np.exp(-log_mean))
            by_gamma = special.gammaincc(gamma_shapes, gamma_shapes * np.exp(-log_mean)).sum(axis=1)
            return poisson @ weight + by_gamma - levels[closed]

        closed = (levels > 0) & (levels < 1)
        log_means = np.where(levels > 0, np.inf, -np.inf)
        log_means[closed] = find_root(excess, np.zeros(closed.sum()), step=0.5, reach=100.0)
        return np.exp(log_means)

    def _chance_of_larger_estimate(self) -> tuple[_Terms, Array]:
        """Add up the ways in which the test can end. Without a clock, W at the j-th failure is gamma with shape j."""
        planned, fewest = self.failures, self.min_failures
        terms, gamma_shapes = [], []
        if self.min_time > 0:
            # At min_time with enough failures, in place of at the last failure planned.
            terms.append(self._stopped_at(self.min_time, planned, self.units - sum(self.removals)))
            terms.append(self._reached_by(self.min_time, planned, sign=-1.0))
        if self.max_time == np.inf:
            gamma_shapes.append(planned)
        else:
            terms.append(self._reached_by(self.max_time, planned))
            terms.append(self._stopped_at(self.max_time, max(fewest, 1), planned - 1))
            if fewest:
                # After max_time, at the last failure that the plan insists on.
                gamma_shapes.append(fewest)
                terms.append(self._reached_by(self.max_time, fewest, sign=-1.0))
            else:
                terms.append(_Terms(np.zeros(1), np.array([self.units * self.max_time]), np.ones(1)))
        return _Terms(*map(np.concatenate, zip(_NO_TERMS, *terms, strict=True))), np.array(gamma_shapes)

    def _on_test(self, stages: int) -> Array:
        """Return g_1, ..., g_stages."""
        leaving = np.ones(stages)
        removals = self.removals[:stages]
        leaving[: len(removals)] += removals
        return self.units - np.cumsum(leaving) + leaving

    def _stopped_at(self, time: float, fewest: int, most: int) -> _Terms:
        """The chance that at `time` there are from `fewest` to `most` failures, and W exceeds their number."""
        most = int(min(most, self.units * time))
        return _spline_terms(self._on_test(most + 1) * time, fewest) if fewest <= most else _NO_TERMS

    def _reached_by(self, time: float, failures: int, sign: float = 1.0) -> _Terms:
        """The chance that a failure comes before `time` with W above its number. After it no exposure is added."""
        if failures > self.units * time:
            return _NO_TERMS
        terms = _spline_terms(np.append(self._on_test(failures), 0.0) * time, failures)
        return terms._replace(weight=sign * terms.weight)


_NO_TERMS = _Terms(np.empty(0), np.empty(0), np.empty(0))


def _spline_terms(knots: Array, fewest: int) -> _Terms:
    """Integrate over w > d, for each d from `fewest` to the order of the falling `knots`."""
    order = len(knots) - 1
    exposure, node_weight = _quadrature(knots, lowest=max(knots[-1], fewest))
    factors = np.empty((order, len(exposure)))
    for part in chunks(len(exposure), _NODES_AT_A_TIME):
        factors[:, part] = _spline_factors(knots, exposure[part])
    failures = np.arange(1.0, order + 1)[:, None]
    row, node = np.nonzero((failures >= fewest) & (exposure > failures) & (factors > 0))
    return _Terms(failures[row, 0], exposure[node], factors[row, node] * node_weight[node])


def _quadrature(knots: Array, lowest: float) -> tuple[Array, Array]:
    """Gauss-Legendre panels that break at the knots and at whole numbers, and are short beside any Poisson's spread."""
    order, highest = len(knots) - 1, knots[0]
    growth = np.log1p(2 / np.sqrt(order + 100))
    geometric = np.exp(np.arange(np.log(lowest), np.log(highest), growth))
    edges = np.unique(np.clip(np.concatenate([knots, np.arange(order + 1), geometric]), lowest, highest))
    half_widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_widths * (1 + _NODES)).ravel(), (half_widths * _WEIGHTS).ravel()


def _spline_factors(knots: Array, w: Array) -> Array:
    """Return product(knot / w) * M(w), as (order, points), for the splines on the first 2, 3, ... of the knots.

    The product is carried through the recursion, since M alone would underflow.
    """
    order = len(knots) - 1
    t = knots[:, None]
    left, right, ratio = t - w, w - t, t / w
    # Row i holds the spline that starts at knot i.
    splines = ((left[:-1] > 0) & (right[1:] >= 0)) * ratio[:-1] / (t[:-1] - t[1:])
    factors = np.empty((order, len(w)))
    factors[0] = splines[0]
    for d in range(2, order + 1):
        from_first = left[:-d] * ratio[d - 1 : -1] * splines[:-1]
        from_second = right[d:] * ratio[:-d] * splines[1:]
        splines = (from_first + from_second) * (d / (d - 1) / (t[:-d] - t[d:]))
        factors[d - 1] = splines[0]
    return factors
