"""Families that raise an exponential-type distribution or survival function to a power."""

from __future__ import annotations

import numpy as np
from scipy import special

from censreg.counts import Counts
from censreg.families.base import Family, Known
from censreg.families.proportional import ProportionalHazards
from censreg.numerics import Array, Operand, Values
from censreg.numerics.log_scale import invert_power_complement, log1mexp, log_power_complement


class ExponentiatedPareto(Family):
    name = "ExponentiatedPareto"
    survival_text = "1 - (1 - (1+t)^-alpha)^theta"
    parameters = ("alpha", "theta")
    regressed = "alpha"
    exponent = "theta"
    in_time_units = ()

    def logpdf(self, t: Values, *params: Operand) -> Operand:
        alpha, theta = params
        x = alpha * np.log1p(t)
        return (np.log(alpha) - x - np.log1p(t)) + np.log(theta) + (theta - 1) * log1mexp(-x)

    def logsf(self, t: Values, *params: Operand) -> Operand:
        alpha, theta = params
        return log_power_complement(alpha * np.log1p(t), theta)

    def time_at(self, hazard: Values, *params: Values) -> Array:
        alpha, theta = params
        return np.expm1(invert_power_complement(hazard, theta) / alpha)

    def tail_index(self, *params: Values) -> Values:
        alpha, _ = params
        return alpha

    def mean(self, *params: Values) -> Array:
        alpha, theta = params
        # E(1 + T) = theta B(theta, 1 - 1/alpha), with the beta function B.
        return np.where(alpha > 1, np.expm1(np.log(theta) + special.betaln(theta, 1 - 1 / alpha)), np.inf)

    def start(self, counts: Counts, known: Known) -> list[Values]:
        # With theta = 1, log(1 + t) is exponential with the rate alpha.
        exposure = (counts.units * np.log1p(counts.time)).sum(axis=-1)
        return [np.log(counts.failures / exposure), 0.0]


class GeneralizedExponential(Family):
    name = "GeneralizedExponential"
    survival_text = "1 - (1 - exp(-t/scale))^shape"
    parameters = ("shape", "scale")

    def logpdf(self, t: Values, *params: Operand) -> Operand:
        shape, scale = params
        return np.log(shape) - np.log(scale) + (shape - 1) * log1mexp(-t / scale) - t / scale

    def logsf(self, t: Values, *params: Operand) -> Operand:
        shape, scale = params
        return log_power_complement(t / scale, shape)

    def time_at(self, hazard: Values, *params: Values) -> Array:
        shape, scale = params
        return scale * invert_power_complement(hazard, shape)

    def mean(self, *params: Values) -> Array:
        shape, scale = params
        return scale * (special.digamma(shape + 1) + np.euler_gamma)


class GeneralizedInvertedExponential(ProportionalHazards):
    name = "GeneralizedInvertedExponential"
    survival_text = "(1 - exp(-scale/t))^shape"
    parameters = ("shape", "scale")
    pooled = "shape"

    def base(self, t: Values, *others: Operand) -> tuple[Operand, Operand]:
        (scale,) = others
        x = scale / t
        hazard = -log1mexp(-x)
        return np.log(x) - np.log(t) - x + hazard, hazard

    def base_time(self, hazard: Values, *others: Values) -> Array:
        (scale,) = others
        return scale / -log1mexp(-hazard)

    def other_starts(self, counts: Counts) -> list[Values]:
        return [np.log(counts.first_failure)]

    def search_link(self, counts: Counts, position: Array) -> Array:
        return np.log(counts.first_failure)[:, None] + position

    def tail_index(self, *params: Values) -> Values:
        shape, _ = params
        return shape
