"""The priors that scipy lacks, and the one form in which the engines read any prior."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from censreg.arguments import finite_number, positive_number
from censreg.bayes.priors.scipy_laws import Frozen, as_frozen, describe, frozen_arguments, is_continuous, scipy_name
from censreg.errors import DataError, Remedy
from censreg.families.links import IDENTITY, LOG, LOGIT, Link
from censreg.numerics import Array, Values

#: The distance between the quartiles of a normal law, in standard deviations.
NORMAL_QUARTILE_RANGE = 1.35
_LOGISTIC_SD = math.pi / math.sqrt(3)


@dataclass(frozen=True)
class Flat:
    """A prior of constant density on the parameter's whole range.

    It is improper, unless the parameter is a probability. For a range of your own, use `scipy.stats.uniform`.

    Examples
    --------
    Under it the posterior mean of a normal mean is the sample's mean:

    >>> import censreg as cs
    >>> posterior = cs.Normal([4.0, 5.0, 9.0], fixed={"sigma": 2}).bayes({"mu": cs.priors.Flat()})
    >>> round(float(posterior.estimate()["mu"]), 3)
    6.0
    """


@dataclass(frozen=True)
class Reciprocal:
    """The improper prior of density 1/x for a positive parameter x, which is flat in log x.

    Examples
    --------
    With a total time on test of 12 and three failures, the posterior mean of the scale is 12 / (3 - 1):

    >>> import censreg as cs
    >>> posterior = cs.Exponential([2.0, 3.0, 7.0]).bayes({"scale": cs.priors.Reciprocal()})
    >>> round(float(posterior.estimate(cs.losses.Squared())["scale"]), 3)
    6.0
    """


@dataclass(frozen=True)
class PowerGamma:
    """The conjugate prior of the Pareto family: alpha^a / sigma * exp(-alpha (log g - b log sigma)), for sigma < h.

    It is proper when a and b are above zero and h ** b < g. Then alpha is gamma with shape a and rate log(g / h ** b).
    ``PowerGamma(-1, 0, 1, inf)`` is the non-informative 1 / (alpha sigma).

    Pass it to `bayes` in place of the dict of priors, or in that dict under the key ``("alpha", "sigma")``.

    Parameters
    ----------
    a : float
        The power of alpha, which counts as that many failures.
    b : float
        Zero or more. It counts as that many units on test.
    g : float
        Above zero. It counts as the product of those units' times.
    h : float
        The upper bound of sigma; above zero, and may be inf.

    Examples
    --------
    >>> import censreg as cs
    >>> prior = cs.priors.PowerGamma(a=3, b=0.5, g=4, h=3)
    >>> cs.Pareto([2.1, 2.5, 3.3, 6.0]).bayes(prior).engine
    'closed form (conjugate)'
    """

    a: float
    b: float
    g: float
    h: float

    def __post_init__(self) -> None:
        finite_number("a", self.a)
        positive_number("g", self.g)
        if self.h != math.inf:
            positive_number("h", self.h)
        if finite_number("b", self.b) < 0:
            raise DataError(f"b must be zero or more, not {self.b!r}.")


@dataclass(frozen=True)
class LinkNormal:
    """A prior that is normal on a parameter's link scale. In a batch, `mean` and `sd` may be (batch,) arrays.

    With `at_mean_covariates` it is given to an intercept, and stands on the linear predictor at the mean covariates.
    """

    mean: Values
    sd: Values
    at_mean_covariates: bool = False

    def take(self, samples: Array) -> LinkNormal:
        """Keep some of the samples."""
        mean, sd = (np.asarray(x)[samples] if np.size(x) > 1 else x for x in (self.mean, self.sd))
        return LinkNormal(mean, sd, self.at_mean_covariates)

    def text(self, link: Link) -> str:
        """Name the prior of the first sample."""
        mean, sd = np.ravel(self.mean)[0] + 0.0, np.ravel(self.sd)[0]
        if link is IDENTITY:
            return f"normal, mean {mean:.4g}, sd {sd:.4g}" + ", at the mean covariates" * self.at_mean_covariates
        law = "lognormal" if link is LOG else f"{link.name}-normal"
        return f"{law}, median {link.inverse(mean):.4g}, {link.name}-sd {sd:.4g}"


def is_proper(prior: PowerGamma) -> bool:
    """Whether a power-gamma prior has a finite integral."""
    return prior.a > 0 and prior.b > 0 and prior.h**prior.b < prior.g


class GammaKernel(NamedTuple):
    """The log density `power * x - rate * exp(sign * x)` of a link x, which can be conjugate.

    If the rate is zero, the power may be a (batch,) array.
    """

    power: Values
    rate: float
    sign: float


#: The kernel of a prior that is constant on the link scale.
FLAT_IN_LINK = GammaKernel(0.0, 0.0, 1.0)


@dataclass(frozen=True)
class LinkPrior:
    """The prior of one parameter, on its link scale.

    Attributes
    ----------
    log_density : callable
        Of a (batch, ...) array of links, up to a constant, with the Jacobian of the link included.
    text : str
        How a summary names it.
    proper : bool
    low, high : float
        The bounds of the link, which `log_density` does not check.
    centre, spread : float or (batch,) array, optional
        The rough location and width of a proper prior.
    kernel : GammaKernel, optional
        Set if the log density has that form.
    at_mean_covariates : bool
        Whether it is the prior of the linear predictor at the mean covariates, and not of the intercept itself.
    of_log_theta : LinkPrior, optional
        The prior of log(theta), if that is the link times another free parameter, as in the Weibull. It then couples
        the two, and `log_density` is flat.
    is_shared : bool
        Whether the parameter has a part in a joint default. Then `log_density` is flat too.
    """

    log_density: Callable[[Array], Array]
    text: str
    proper: bool
    low: float = -np.inf
    high: float = np.inf
    centre: Values | None = None
    spread: Values | None = None
    kernel: GammaKernel | None = None
    at_mean_covariates: bool = False
    of_log_theta: LinkPrior | None = None
    is_shared: bool = False


def per_sample(values: Values, like: Array) -> Values:
    """Shape (batch,) values to broadcast against an array whose first axis is the batch."""
    if np.ndim(values) == 0:
        return values
    return np.reshape(values, (-1, *[1] * (np.ndim(like) - 1)))


def kernel_prior(power: Values, rate: float, sign: float, text: str) -> LinkPrior:
    """Return the prior with a `GammaKernel`: a gamma law (sign 1), an inverse gamma (-1), or an improper limit."""
    kernel = GammaKernel(power, rate, sign)
    if rate == 0:
        return LinkPrior(lambda x: per_sample(power, x) * x, text, proper=False, kernel=kernel)
    shape = power / sign
    mode = np.log(shape / rate) / sign
    sd = np.sqrt(special.zeta(2, shape)) / abs(sign)  # the variance of the log of a gamma variable is the trigamma
    return LinkPrior(
        lambda x: power * x - rate * np.exp(sign * x), text, proper=True, centre=mode, spread=sd, kernel=kernel
    )


def normal_prior(centre: Values, spread: Values, text: str) -> LinkPrior:
    """Return a prior that is normal in the link. For a batch, `centre` and `spread` may be (batch,) arrays."""

    def log_density(x: Array) -> Array:
        return -0.5 * ((x - per_sample(centre, x)) / per_sample(spread, x)) ** 2

    return LinkPrior(log_density, text, proper=True, centre=centre, spread=spread)


def link_prior(name: str, prior: object, link: Link) -> LinkPrior:
    """Check the user's prior for the parameter `name`, and carry it to the scale of `link`."""
    if isinstance(prior, LinkNormal):
        normal = normal_prior(prior.mean, prior.sd, prior.text(link))
        return replace(normal, at_mean_covariates=prior.at_mean_covariates)
    if isinstance(prior, Flat):
        if link is LOGIT:
            return LinkPrior(link.log_inverse_slope, "Flat()", proper=True, centre=0.0, spread=_LOGISTIC_SD)
        return kernel_prior(1.0 if link is LOG else 0.0, 0.0, 1.0, "Flat()")
    if isinstance(prior, Reciprocal):
        if link is IDENTITY:
            raise DataError(f"Reciprocal() needs a positive parameter, and {name} can be negative. Use Flat().")
        if link is LOGIT:
            return LinkPrior(lambda x: special.log_expit(-x), "Reciprocal()", proper=False)
        return kernel_prior(*FLAT_IN_LINK, "Reciprocal()")
    law = _checked_law(name, prior, link)
    return _conjugate_form(law, link) or _general_form(law, link)


def _checked_law(name: str, prior: object, link: Link) -> Frozen:
    law = cast(Frozen, as_frozen(prior))  # checked on the next line
    if not is_continuous(law):
        raise DataError(
            f"The prior for {name} must be Flat(), Reciprocal() or a frozen continuous scipy distribution such as "
            f"scipy.stats.gamma(2); got {prior!r}. To hold a parameter, use {Remedy(fixed=...)}."
        )
    low, high = law.support()
    if np.ndim(low) or not low < high:
        raise DataError(f"The prior for {name} has invalid parameters, or is an array of distributions.")
    if high <= link.low or low >= link.high:
        values = "positive values" if link is LOG else f"values {link.range_text}"
        raise DataError(f"The prior {describe(law)} gives no weight to {values}, which {name} must take.")
    return law


def _conjugate_form(law: Frozen, link: Link) -> LinkPrior | None:
    """Recognise a gamma or an inverse gamma law of a positive parameter."""
    if link is not LOG or scipy_name(law) not in ("gamma", "erlang", "expon", "invgamma"):
        return None
    arguments = frozen_arguments(law)
    if arguments["loc"] != 0:
        return None
    shape, scale = arguments.get("a", 1.0), arguments["scale"]
    if scipy_name(law) == "invgamma":
        return kernel_prior(-shape, scale, -1.0, describe(law))
    return kernel_prior(shape, 1 / scale, 1.0, describe(law))


def _general_form(law: Frozen, link: Link) -> LinkPrior:
    """Cut a law to the parameter's range, and change its variable to the link."""
    start, end = law.support()
    low = float(link(start)) if start > link.low else -np.inf
    high = float(link(end)) if end < link.high else np.inf

    above_start = law.sf(link.low) if start < link.low else 1.0
    above_end = law.sf(link.high) if end > link.high else 0.0
    quartiles = link(law.isf(above_end + (above_start - above_end) * np.array([0.75, 0.5, 0.25])))
    spread = (quartiles[2] - quartiles[0]) / NORMAL_QUARTILE_RANGE

    # A node next to a bound must not round onto it, where the density may be zero or infinite.
    least = np.nextafter(start, np.inf)
    greatest = np.nextafter(end, -np.inf)

    def log_density(x: Array) -> Array:
        value = link.inverse(x)
        density = law.logpdf(np.clip(value, least, greatest)) + link.log_inverse_slope(x)
        return np.where(np.isfinite(value) & (value > link.low), density, -np.inf)

    density = link.log_inverse_slope if scipy_name(law) == "uniform" else log_density
    return LinkPrior(density, describe(law), proper=True, low=low, high=high, centre=quartiles[1], spread=spread)
