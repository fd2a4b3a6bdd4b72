"""Make a model of one's own from two formulas or from a scipy distribution."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from scipy import stats

from censreg.errors import DataError
from censreg.families.custom import CustomFamily, Definition, Formula
from censreg.families.custom.definition import Start
from censreg.model.classes import MODELS, documented
from censreg.model.custom_checks import check_model
from censreg.model.model import LifetimeModel
from censreg.moved import former_names

__all__ = ["check_model", "define_model"]

__getattr__ = former_names(__name__, "_ScipyFormulas", "_Start")

#: The models of release 1.0.0. A user's family may have the name of one that was added since.
_REFUSED_NAMES = MODELS.keys() - {"GeneralizedGamma", "ExponentiatedWeibull", "SmallestExtremeValue", "Logistic"}


def define_model(
    name: str,
    distribution: stats.rv_continuous | None = None,
    *,
    logpdf: Formula | None = None,
    logsf: Formula | None = None,
    regressed: str | None = None,
    unbounded: Sequence[str] | None = None,
    negative_times: bool = False,
    start: Start | None = None,
    quantile: Formula | None = None,
    tail_index: Formula | None = None,
    pdf: Formula | None = None,
    cdf: Formula | None = None,
) -> type[LifetimeModel]:
    """Make a model class, which works wherever `Weibull` does. Run `check_model` on it before trusting it.

    Parameters
    ----------
    name : str
        One word, and not the name of a built-in model. Assign the class to that name, so that it can be pickled.
    distribution : scipy distribution, optional
        A classic one that is not frozen, such as ``scipy.stats.nakagami``. The parameters are its shapes and `scale`,
        with `loc` if it covers the whole line.
    logpdf, logsf : callable, optional
        Instead of `distribution`: the log density and the log survival function, as ``f(t, shape, scale)``. The
        arguments after the time name the parameters. Both must take arrays that broadcast. Derivatives are exact if
        they use only arithmetic, `np.exp`, `expm1`, `log`, `log1p`, `logaddexp`, `sqrt`, `square`, `where`,
        `scipy.special.gammaln`, `log_ndtr`, `expit` and `logit`; otherwise they are differences.
    regressed : str, optional
        The parameter on which covariates act. The default is a location, else a scale or a rate, else the last.
    unbounded : sequence of str, optional
        Parameters that may be zero or negative. All others are positive.
    negative_times : bool
        Whether the support is the whole line, not the times above zero. It must not depend on the parameters.
    start : dict or callable, optional
        Starting values by name; or a function that returns them given a typical failure time, which is an array.
    quantile : callable, optional
        ``f(fraction_failed, shape, scale)``, which makes simulation quicker than solving for it.
    tail_index : callable, optional
        ``f(shape, scale)``: the order from which moments are infinite. The default reads it off the density.
    pdf, cdf : callable, optional
        The density and the distribution function as a paper prints them, in place of `logpdf` and of `logsf`. Where
        1 - cdf loses its digits the density is integrated instead, with a warning if a survival below 1e-8 is needed.

    Returns
    -------
    type
        A subclass of `LifetimeModel`.

    Examples
    --------
    >>> import censreg as cs
    >>> import numpy as np
    >>> Rate = cs.define_model("Rate", logpdf=lambda t, rate: np.log(rate) - rate * t, logsf=lambda t, rate: -rate * t)
    >>> Rate(cs.Surv([10, 25, 25, 40], [1, 1, 1, 0])).fit().params.round(4).to_dict()
    {'rate': 0.03}

    >>> Lindley = cs.define_model(
    ...     "Lindley",
    ...     pdf=lambda t, a: a**2 / (1 + a) * (1 + t) * np.exp(-a * t),
    ...     cdf=lambda t, a: 1 - (1 + a * t / (1 + a)) * np.exp(-a * t),
    ... )
    >>> Lindley([0.5, 1.5, 2.5]).fit().params.round(4).to_dict()
    {'a': 1.0}

    >>> from scipy import stats
    >>> BirnbaumSaunders = cs.define_model("BirnbaumSaunders", stats.fatiguelife)
    >>> BirnbaumSaunders.dist(c=0.5, scale=100).median().round(1).tolist()
    100.0
    """
    if not isinstance(name, str) or not name.isidentifier() or name in _REFUSED_NAMES:
        raise DataError(f"name must be one word, such as 'Chen', and not that of a built-in model; got {name!r}.")
    definition = Definition(
        name, distribution, logpdf, logsf, regressed, unbounded, negative_times, start, quantile, tail_index, pdf, cdf
    )
    members = {
        "family": CustomFamily(definition),
        "__doc__": f"User-defined {name} model.",
        # As for a namedtuple: pickle then finds a class that is assigned to its own name in the caller's module.
        "__module__": sys._getframe(1).f_globals.get("__name__", "__main__"),
    }
    return documented(type(name, (LifetimeModel,), members))
