"""Exact intervals, from whichever pivot or exact law the family and the plan have."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from censreg.errors import EstimationError, Remedy
from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Limits, Method, Request
from censreg.inference.intervals.calibrated import CALIBRATED
from censreg.inference.intervals.chi_square import chi_square_ratios, has_chi_square_pivot, limits_through_theta
from censreg.inference.intervals.location_scale import (
    has_location_scale_pivot,
    location_scale_draws,
    location_scale_limits,
)
from censreg.inference.intervals.timed import timed_limits, timed_tests
from censreg.numerics import Array, find_root
from censreg.schemes.procedure import procedure_of

#: A tail is read from simulated pivots while it holds this many, and from an exact law up to this normal score.
_FEWEST_BEYOND, _FURTHEST_ROOT = 10, 6.0


def _instead() -> str:
    return f"Use {Remedy(method='auto')}, which calibrates the profile likelihood where nothing exact exists."


def _has_closed_form(fit: Fit) -> bool:
    threshold_alone = fit.likelihood.size == 1 and fit.threshold is not None and fit.on_boundary[fit.ok].all()
    return has_chi_square_pivot(fit) or bool(threshold_alone)


def has_closed_form_pivot(fit: Fit) -> bool:
    """Whether the model and the plan have a chi-square or an F pivot."""
    scheme = fit.objective.experiment.scheme
    return scheme is not None and procedure_of(scheme).stops_at_fixed_count and _has_closed_form(fit)


def has_simulated_pivot(fit: Fit) -> bool:
    """Whether the model and the plan have a location-scale pivot, if covariates are constant in each test."""
    scheme = fit.objective.experiment.scheme
    return scheme is not None and procedure_of(scheme).ignores_clock and has_location_scale_pivot(fit)


def require_exact(fit: Fit) -> None:
    """Explain why there is no exact interval, if there is none."""
    if has_closed_form_pivot(fit) or has_simulated_pivot(fit):
        return
    if not _has_closed_form(fit) and not has_location_scale_pivot(fit):
        raise EstimationError(f"No exact interval is available for this {fit.family.name} model. {_instead()}")
    needs = "An exact interval needs a plan that stops at a set number of failures"
    if has_chi_square_pivot(fit) and fit.threshold is None:
        if all(test is not None for test, ok in zip(timed_tests(fit), fit.ok, strict=True) if ok):
            return
        needs += ", or a single Type-I or hybrid test with all its settings"
    if fit.objective.experiment.scheme is None:
        raise EstimationError(f"{needs}. If the test was of that kind, give its scheme. {_instead()}")
    raise EstimationError(f"{needs}. {_instead()}")


def exact_limits(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    """Return the limits on the estimands' working scale."""
    if has_closed_form_pivot(fit):
        return Limits(limits_through_theta(fit, estimands, request.probabilities, partial(chi_square_ratios, fit)))
    if has_simulated_pivot(fit):
        return location_scale_limits(fit, estimands, request)
    return timed_limits(fit, estimands, request)


def exact_roots(fit: Fit, estimands: Estimands, values: Array) -> Array:
    """Return the normal scores of the levels at which `values` are a single fit's exact limits."""
    if has_simulated_pivot(fit) and not has_closed_form_pivot(fit):
        draws = estimands.value(location_scale_draws(fit))
        roots = special.ndtri(((draws <= values).sum(axis=0) + 0.5) / (len(draws) + 1))
        furthest = -special.ndtri(_FEWEST_BEYOND / (len(draws) + 1))
    else:
        roots = np.array([_level_of_limit(fit, estimands, number, value) for number, value in enumerate(values)])
        furthest = _FURTHEST_ROOT
    # Further out than the exact law can be read, r* takes over.
    if (beyond := np.abs(roots) > furthest).any():
        calibrated = np.abs(CALIBRATED.roots(fit, estimands, values))
        roots = np.where(beyond, np.sign(roots) * np.maximum(calibrated, furthest), roots)
    return roots


def _level_of_limit(fit: Fit, estimands: Estimands, number: int, value: float) -> float:
    def excess(root: Array) -> Array:
        level = float(special.ndtr(root[0]))
        return exact_limits(fit, estimands, Request((level, level))).values[0, number, :1] - value

    return float(find_root(excess, np.zeros(1), step=2.0, reach=_FURTHEST_ROOT, tolerance=1e-9)[0])


EXACT = Method("exact, from a pivot", exact_limits, require_exact, exact_roots, may_exclude_estimate=True)
