"""Make a model of one's own from two formulas or from a scipy distribution."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from censreg.arguments import one_of
from censreg.errors import CensregWarning, DataError
from censreg.families.custom import CustomFamily, Formula
from censreg.families.quantities import QUANTITIES
from censreg.model.classes import MODELS
from censreg.model.custom_checks import check_model
from censreg.model.model import LifetimeModel
from censreg.numerics import quiet

__all__ = ["check_model", "define_model"]

_RESERVED = ("p", "llf", "status", "Intercept", *QUANTITIES)


def define_model(
    name: str,
    distribution: Any = None,
    *,
    logpdf: Formula | None = None,
    logsf: Formula | None = None,
    regressed: str | None = None,
    unbounded: Sequence[str] | None = None,
    negative_times: bool = False,
    start: Any = None,
    quantile: Formula | None = None,
    tail_index: Formula | None = None,
) -> type[LifetimeModel]:
    """Make a model class, which works wherever `Weibull` does. Run `check_model` on it before trusting it.

    Parameters
    ----------
    name : str
    distribution : scipy distribution, optional
        One that is not frozen, such as ``scipy.stats.nakagami``. The parameters are its shapes and `scale`, with
        `loc` if it covers the whole line.
    logpdf, logsf : callable, optional
        Instead of `distribution`: the log density and the log survival function, as ``f(t, shape, scale)``. The
        arguments after the time name the parameters. Both must take arrays that broadcast. Derivatives are exact if
        they use only arithmetic, `np.exp`, `expm1`, `log`, `log1p`, `logaddexp`, `sqrt`, `square`, `where`,
        `scipy.special.gammaln` and `log_ndtr`; otherwise they are differences.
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

    Returns
    -------
    type
        A subclass of `LifetimeModel`.
    """
    if not isinstance(name, str) or not name.isidentifier() or name in MODELS:
        raise DataError(f"name must be one word, such as 'Chen', and not that of a built-in model; got {name!r}.")
    origin = -np.inf if negative_times else 0.0
    if distribution is not None:
        if logpdf is not None or logsf is not None:
            raise DataError("Give a scipy distribution, or logpdf and logsf, but not both.")
        parameters, signed, origin = _read_scipy(distribution)
        formulas = _ScipyFormulas(distribution, has_loc=origin < 0)
        logpdf, logsf, unbounded = formulas.logpdf, formulas.logsf, signed if unbounded is None else unbounded
    elif logpdf is None or logsf is None:
        raise DataError("define_model needs both logpdf and logsf, or a scipy distribution such as stats.nakagami.")
    else:
        parameters = _arguments("logpdf", logpdf)[1:]
    _check_names(parameters)
    for role, function, skipped in (("logsf", logsf, 1), ("quantile", quantile, 1), ("tail_index", tail_index, 0)):
        ours = distribution is not None and role == "logsf"
        if function is not None and not ours and _arguments(role, function)[skipped:] != parameters:
            raise DataError(f"{role} must take the parameters {', '.join(parameters)}, in that order.")
    listed = [unbounded] if isinstance(unbounded, str) else unbounded or ()
    family = CustomFamily(
        name,
        parameters,
        logpdf,
        logsf,
        unbounded=tuple(one_of("An unbounded parameter", x, parameters) for x in listed),
        origin=origin,
        start=None if start is None else _Start(start, parameters),
        quantile=quantile,
        tail_index=tail_index,
    )
    _try_formulas(family)
    family.study()
    family.regressed = _default_regressed(family) if regressed is None else one_of("regressed", regressed, parameters)
    if distribution is not None:
        family.survival_text = f"that of scipy's {distribution.name}({', '.join(parameters)})"
    definition = {
        "kind": "user-defined",
        "name": name,
        "parameters": list(parameters),
        "regressed": family.regressed,
        "unbounded": list(family.unbounded),
    }
    members = {
        "family": family,
        "_definition": definition,
        "__doc__": f"User-defined {name} model. See `LifetimeModel` for the arguments.",
        # As for a namedtuple: pickle then finds a class that is assigned to its own name in the caller's module.
        "__module__": sys._getframe(1).f_globals.get("__name__", "__main__"),
    }
    return type(name, (LifetimeModel,), members)


def _arguments(role: str, function: Any) -> tuple[str, ...]:
    """Name the arguments that a function takes by position."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise DataError(f"{role} must be a Python function, as in lambda t, shape, scale: ...") from None
    if any(x.kind == x.VAR_POSITIONAL for x in arguments):
        raise DataError(f"{role} must name each parameter, as in lambda t, shape, scale: ...; it has *args.")
    return tuple(x.name for x in arguments if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD))


def _check_names(parameters: tuple[str, ...]) -> None:
    if not parameters:
        raise DataError("logpdf must take the time and at least one parameter, as in lambda t, scale: ...")
    if clashes := [name for name in parameters if name in _RESERVED]:
        raise DataError(f"A parameter cannot be called '{clashes[0]}', which has another meaning here. Rename it.")


@quiet
def _read_scipy(distribution: Any) -> tuple[tuple[str, ...], tuple[str, ...], float]:
    """Return the parameters, those that are unbounded, and the origin."""
    if not isinstance(distribution, stats.rv_continuous):
        raise DataError(
            "distribution must be a continuous scipy distribution that is not frozen: stats.nakagami, not "
            "stats.nakagami(2). Give formulas by keyword, as logpdf= and logsf=."
        )
    shapes = tuple((distribution.shapes or "").replace(",", " ").split())

    def support(changed: str = "", value: float = 0.0) -> tuple[float, ...]:
        return tuple(map(float, distribution.support(*(value if name == changed else 1.3 for name in shapes))))

    usual = support()
    if usual not in ((0, np.inf), (-np.inf, np.inf)) or any(support(x, v) != usual for x in shapes for v in (0.4, 7.7)):
        raise DataError(
            f"scipy's {distribution.name} does not cover all positive times, or the whole line, for every positive "
            "shape. An end that must be estimated needs Pareto, TwoParameterExponential or GeneralizedPareto."
        )
    signed = tuple(name for name in shapes if support(name, -1.3) == support(name, 0.0) == usual)
    # Some shapes are called p, which here is the probability of removal.
    renamed = {name: f"{name}_" if name in _RESERVED else name for name in shapes}
    location = ("loc",) if usual[0] < 0 else ()
    return (*renamed.values(), *location, "scale"), (*(renamed[name] for name in signed), *location), usual[0]


class _ScipyFormulas:
    """The log density and log survival of a scipy distribution, in its shapes, `loc` if it has one, and `scale`."""

    def __init__(self, distribution: Any, has_loc: bool) -> None:
        self.distribution, self.has_loc = distribution, has_loc

    def _arguments(self, params: Sequence[Any]) -> Sequence[Any]:
        return params if self.has_loc else (*params[:-1], 0.0, params[-1])

    def logpdf(self, t: Any, *params: Any) -> Any:
        return self.distribution.logpdf(t, *self._arguments(params))

    def logsf(self, t: Any, *params: Any) -> Any:
        # scipy's own logsf may lose a small probability of failure, or solve for the median at every point.
        arguments = np.broadcast_arrays(t, *self._arguments(params))
        result = np.array(np.log1p(-self.distribution.cdf(*arguments)))
        if (late := result < -3).any():
            result[late] = np.log(self.distribution.sf(*(x[late] for x in arguments)))
        if (far := result < -650).any():
            result[far] = self.distribution.logsf(*(x[far] for x in arguments))
        return result


@dataclass(frozen=True)
class _Start:
    """The user's starting values, in the order of the parameters."""

    given: Any
    parameters: tuple[str, ...]

    def __call__(self, time: Any) -> list[Any]:
        values = self.given(time) if callable(self.given) else self.given
        if not isinstance(values, Mapping) or set(values) != set(self.parameters):
            raise DataError(f"start must be, or return, a dict with a value for each of {', '.join(self.parameters)}.")
        return [np.asarray(values[name], dtype=float) for name in self.parameters]


def _default_regressed(family: CustomFamily) -> str:
    timed = [name for name, power in zip(family.parameters, family.time_powers, strict=True) if power]
    locations = [name for name in timed or family.parameters if name in family.unbounded]
    return (locations or timed or family.parameters[::-1])[0]


@quiet
def _try_formulas(family: CustomFamily) -> None:
    """Catch at once the functions that cannot take arrays, and the commonest slip: two that disagree."""
    t, eta = family.probe()
    params = [np.vstack([x, x]) for x in family.natural(eta)]
    calls = {"logpdf": (family.logpdf, t), "logsf": (family.logsf, t), "quantile": (family._quantile, t / 2)}
    for role, (function, argument) in calls.items():
        try:
            if function is not None and np.shape(function(argument, *params)) != (2, 3):
                raise ValueError("it must return one value for each time and each set of parameters")
        except Exception as error:
            raise DataError(
                f"{role} fails on arrays ({error}). Use numpy in place of math, and np.where in place of if."
            ) from error
    if family._start is not None:
        family._start(np.ones(2))
    slope = (family.logsf(t * (1 - 1e-5), *params) - family.logsf(t * (1 + 1e-5), *params)) / (2e-5 * t)
    hazard = np.exp(family.log_hazard(t, *params))
    if (np.abs(slope - hazard) > 1e-3 * hazard + 1e-8).any():
        message = f"{family.name}'s logpdf is not the density of its logsf, so fits will be wrong. See check_model."
        warnings.warn(message, CensregWarning, stacklevel=4)
