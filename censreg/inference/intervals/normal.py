"""Wald's interval: the estimate plus a normal quantile times its standard error."""

from __future__ import annotations

from scipy import special

from censreg.inference.cautions import wald_failures
from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.intervals import binomial
from censreg.inference.intervals.base import Limits, Method, Request
from censreg.inference.replay import Verdict
from censreg.numerics import Array


def normal_limits(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    """Return the limits on the estimands' working scale."""
    value = estimands.value(fit.beta)[..., None]
    error = estimands.error(fit.beta, fit.cov)[..., None]
    limits = Limits(value + special.ndtri(request.probabilities) * error)
    for sample, caution in wald_failures(fit.likelihood, fit.beta).items():
        limits.judge(sample, Verdict(caution=caution))
    return limits


def normal_roots(fit: Fit, estimands: Estimands, values: Array) -> Array:
    """Return the distances of `values` from a single fit's estimates, in standard errors."""
    return (values - estimands.value(fit.beta)[0]) / estimands.error(fit.beta, fit.cov)[0]


# Both keep to their textbook formulas, even where those leave the support.
ON_LINK_SCALE = Method(
    "normal approximation on the log scale",
    normal_limits,
    roots=normal_roots,
    for_probability=binomial.logit,
    trusts_model=False,
    keeps_to_support=False,
)
ON_OWN_SCALE = Method(
    "Wald (normal approximation)",
    normal_limits,
    for_probability=binomial.wald,
    trusts_model=False,
    own_scale=True,
    keeps_to_support=False,
)
