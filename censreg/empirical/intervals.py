"""Intervals for pooled groups. A new one is a function of a `Pooling` and a `Request`, and a line in `INTERVALS`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from censreg.arguments import one_of, whole_number
from censreg.empirical.bias_correction import corrected_log_limits
from censreg.empirical.each_group import own_limits, split_log_limits
from censreg.empirical.pooling import Pooling
from censreg.errors import DataError, Remedy
from censreg.families.links import LOG
from censreg.families.quantities import Quantity
from censreg.limits import check_limit, check_memory
from censreg.numerics import Array, Seed, quiet
from censreg.progress import progress_bar


@dataclass(frozen=True)
class Request:
    """What an interval is for (None stands for theta), the probability outside it, and the bootstrap's settings.

    For a one-sided bound `alpha` is doubled, and the limit that is not wanted is dropped afterwards.
    """

    quantity: Quantity | None
    alpha: float
    one_sided: bool
    reps: int
    rng: Seed


def _equal_tailed(pooling: Pooling, request: Request, *, integrated: bool) -> Array:
    """Equal tails of the hierarchical posterior, or of that under the estimated prior (Eq. 15)."""
    return pooling.for_quantiles(request.quantity, integrated).limits(request.alpha)


def _laird_louis(pooling: Pooling, request: Request) -> Array:
    """Equal tails of the mixture over the replicates' priors (Eq. 17 and 18)."""
    mixing = pooling.bootstrap_mixing(request.reps, request.rng)
    return pooling.posteriors(mixing, request.quantity).limits(request.alpha)


def _bias_corrected(pooling: Pooling, request: Request, *, held: bool = False, redrawn: bool = False) -> Array:
    """The naive interval at calibrated levels (Eq. 24, 26 and 29)."""
    bootstrap = pooling.bootstrap(request.reps, request.rng)
    log_limits = corrected_log_limits(bootstrap, pooling.reported, request.alpha, held=held, redrawn=redrawn)
    return _from_log_theta(pooling, request.quantity, log_limits.reshape(-1, 2))


def _morris(pooling: Pooling, request: Request) -> Array:
    """The bootstrap mean of theta, less and plus a normal multiple of its standard deviation (section 4.3)."""
    score = -float(special.ndtri(request.alpha / 2))
    mixing = pooling.bootstrap_mixing(request.reps, request.rng)
    blocks = []
    for part in pooling.posteriors(mixing, None).components():
        # Each replicate's posterior mean and variance (Eq. 6 and 7), in a unit in which they do not overflow.
        log_unit = part.location.max(axis=1, keepdims=True)
        means = np.exp(part.location - log_unit) / (1 - 1 / part.shape)
        variances = np.where(part.shape > 2, means**2 / (part.shape - 2), np.nan)

        sd = np.sqrt(variances.mean(axis=1) + means.var(axis=1, ddof=1))
        limits = means.mean(axis=1)[:, None] + score * sd[:, None] * np.array([-1.0, 1.0])
        blocks.append(log_unit + np.log(np.maximum(limits, 0.0)))
    return _from_log_theta(pooling, request.quantity, np.concatenate(blocks))


def _each_group(pooling: Pooling, request: Request) -> Array:
    """The group's own pivot, with tails that the other groups split.

    The error of a shared parameter is common to the pivot and the other groups, so a split would then be unsafe.
    """
    if request.one_sided or pooling.shared is not None:
        return own_limits(pooling, request.quantity, request.alpha / 2)
    log_limits = split_log_limits(pooling, request.alpha)
    return _from_log_theta(pooling, request.quantity, log_limits)


def _from_log_theta(pooling: Pooling, quantity: Quantity | None, log_limits: Array) -> Array:
    """Turn (cases, 2) limits of log theta into limits of a quantity."""
    function = pooling.function_of_theta(pooling.central, quantity)
    return function.value(log_limits if function.increasing else log_limits[:, ::-1], 0)


_BYTES_FOR_A_REPLICATE = 12  # of one group; the rest of the work is done in parts
_NO_CALIBRATION = "the calibration has no solution, as too many replicates pool the groups almost completely"


@dataclass(frozen=True)
class Interval:
    """One kind of interval.

    Attributes
    ----------
    limits : callable
        Returns (cases, 2) limits, with NaN where there is none.
    bootstrap : bool
        Whether it replays the tests, and so needs a failure in every group.
    plugs_in_prior : bool
        Whether it starts from the estimated prior, as the published intervals do, and so can cover too seldom.
    refits_each_group : bool
        Whether it estimates every replicate's prior once for each group.
    allows_shared : bool
        Whether it can carry the uncertainty of a parameter that the groups share.
    why_missing : str
        The cause of a NaN.
    """

    limits: Callable[[Pooling, Request], Array]
    bootstrap: bool = True
    plugs_in_prior: bool = True
    refits_each_group: bool = False
    allows_shared: bool = False
    why_missing: str = _NO_CALIBRATION


INTERVALS = {
    "hierarchical": Interval(
        partial(_equal_tailed, integrated=True), bootstrap=False, plugs_in_prior=False, allows_shared=True
    ),
    "each-group": Interval(_each_group, bootstrap=False, plugs_in_prior=False, allows_shared=True),
    "naive": Interval(partial(_equal_tailed, integrated=False), bootstrap=False, allows_shared=True),
    "laird-louis": Interval(_laird_louis, allows_shared=True),
    "bias-corrected-1": Interval(_bias_corrected),
    "bias-corrected-2": Interval(partial(_bias_corrected, redrawn=True)),
    "conditional": Interval(partial(_bias_corrected, held=True), refits_each_group=True),
    "morris": Interval(_morris, why_missing="the posterior variance is infinite in some replicates"),
}


def read_interval(argument: str, value: object, choices: Iterable[str] = INTERVALS) -> str:
    """Check the name of an interval, given as `argument`; None is the posterior's."""
    return one_of(argument, "hierarchical" if value is None else value, choices)


def read_reps(name: str, reps: object, groups: int, reported: int) -> int:
    """Check the number of replicates for a bootstrap interval that is wanted for `reported` of the groups."""
    reps = whole_number("reps", reps, minimum=20)
    check_limit("resampled replicates", reps, "Ask for fewer.")
    refits = reported if INTERVALS[name].refits_each_group else 1
    remedy = f"Ask for fewer replicates, or use {Remedy(method='hierarchical')}, which needs none."
    check_limit("bootstrap replicates times groups", reps * groups * refits, remedy)
    check_memory(_BYTES_FOR_A_REPLICATE * reps * groups, remedy)
    return reps


@quiet
@progress_bar("intervals")
def group_limits(
    pooling: Pooling,
    name: str,
    quantity: Quantity | None,
    alpha: float,
    reps: int,
    rng: Seed = None,
    side: str = "two-sided",
) -> Array:
    """Return the (cases, 2) limits of the interval `name`."""
    interval = INTERVALS[name]
    if interval.bootstrap:
        reps = read_reps(name, reps, pooling.failures.shape[1], len(pooling.reported))
    if pooling.shared is not None and not interval.allows_shared:
        shared = pooling.shared.name
        raise DataError(
            f"{Remedy(method=name)} cannot allow for an unknown {shared}. Hold it with {Remedy(fixed={shared: ...})}, "
            f"or use {Remedy(method='hierarchical')}, 'each-group' or 'laird-louis', which carry its uncertainty."
        )
    one_sided = side != "two-sided"
    limits = interval.limits(pooling, Request(quantity, 2 * alpha if one_sided else alpha, one_sided, reps, rng))
    return with_open_side(limits, quantity, side)


def with_open_side(limits: Array, quantity: Quantity | None, side: str) -> Array:
    """Put the limit that a one-sided bound leaves open at the end of the quantity's range."""
    link = LOG if quantity is None else quantity.link
    return np.where([side == "upper", side == "lower"], [link.low, link.high], limits)
