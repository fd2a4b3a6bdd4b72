"""The profile-likelihood interval: the values that a likelihood-ratio test does not reject (Wilks, 1938)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from censreg.errors import Remedy, spelt
from censreg.inference.estimands import Estimands, columns_of
from censreg.inference.fit import Fit
from censreg.inference.intervals import binomial
from censreg.inference.intervals.base import Limits, Method, Request
from censreg.inference.replay import Verdict
from censreg.likelihood.constrained import Target
from censreg.likelihood.effort import seconds_to_fit
from censreg.likelihood.profile import Profile
from censreg.limits import check_limit, check_time
from censreg.numerics import Array, chunks
from censreg.progress import tracked

#: Makes the profile of a target in some samples, which may repeat, given its standard error in each.
ProfileMaker: TypeAlias = Callable[[Array, Target, Array], Profile]

#: A batch holds about this many rows of data, divided by the number of coefficients.
_ROWS_AT_A_TIME = 200_000
_FITS_FOR_AN_INTERVAL = 8

_LOST = Verdict(
    caution="The profile likelihood could not be followed to a limit, which is left at the end of its range."
)


def profile_limits(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    """Return the limits on the estimands' working scale."""

    def plain_profile(samples: Array, target: Target, error: Array) -> Profile:
        return Profile(fit.likelihood.take(samples), fit.beta[samples], target, error)

    return signed_root_limits(fit, estimands, request, plain_profile)


def check_profiles(fit: Fit, intervals: int, fits_each: int = 1) -> None:
    """Refuse too many intervals, each of which follows the profile of `fits_each` fits."""
    remedy = (
        f"Ask for fewer, as with {spelt('exog=', '--given')} for the conditions that matter. With hundreds of "
        f"failures, use {Remedy(method='log')}."
    )
    check_limit("profile intervals", intervals, remedy)
    one_fit = seconds_to_fit(fit.family, fit.likelihood.counts.time.size, fit.likelihood.size)
    check_time(_FITS_FOR_AN_INTERVAL * intervals * fits_each * one_fit, remedy)


def signed_root_limits(fit: Fit, estimands: Estimands, request: Request, make_profile: ProfileMaker) -> Limits:
    """Find where the signed root of each estimand's profile reaches the normal quantiles of the levels."""
    check_profiles(fit, len(estimands))
    errors = estimands.error(fit.beta, fit.cov)
    has_profile = np.isfinite(estimands.value(fit.beta)) & np.isfinite(errors)
    quantiles = special.ndtri(request.probabilities)
    limits = Limits.unknown(len(fit), len(estimands), len(request.levels))
    at_a_time = _ROWS_AT_A_TIME // (fit.likelihood.counts.time.shape[1] * fit.likelihood.size)
    for part, columns in columns_of(estimands):
        # Every limit of every sample and estimand is one member of a batch.
        wanted = np.argwhere(has_profile[:, columns, None] & np.isfinite(quantiles))
        for batch in tracked(list(chunks(len(wanted), at_a_time)), "profiling", "batch"):
            samples, numbers, sides = wanted[batch].T
            profile = make_profile(samples, part.target(numbers), errors[:, columns][samples, numbers])
            found = profile.limits(quantiles[sides])
            limits.values[samples, columns.start + numbers, sides] = found.limit
            for sample in samples[found.lost]:
                limits.judge(sample, _LOST)
    return limits


PROFILE = Method("profile likelihood", profile_limits, for_probability=binomial.likelihood_ratio)
