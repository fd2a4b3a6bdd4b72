"""R's functions that expand or rescale a numeric column, with constants learned from the fitted rows."""

from __future__ import annotations

import numpy as np
import patsy.builtins

from censreg.data.formulas.values import Function, Stateful, Value
from censreg.numerics import Array

_CUBIC = 3


def _numbers(x: Value) -> Array:
    values = np.asarray(x)
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise ValueError("it needs one column of numbers")
    return values.astype(float)


def _count(name: str, value: Value) -> int:
    if np.ndim(value):
        raise ValueError("it takes one column; for two, write a product such as poly(x, 2) * poly(z, 2)")
    if value < 1 or value != int(value):
        raise ValueError(f"{name} must be a whole number of at least 1")
    return int(value)


@Stateful
def poly(x: Value, *others: Value, degree: int = 1, raw: bool = False) -> Function:
    """Give the polynomials of degree 1 to `degree` that are orthonormal over the fitted rows; if `raw`, the powers.

    They follow the three-term recurrence of Forsythe (1957),
    ``norm[k] * p[k+1] = (x - centre[k]) * p[k] - norm[k-1] * p[k-1]``, from the constant ``p[0] = 1 / sqrt(rows)``.
    """
    for other in others:
        degree = _count("the degree", other)
    degree = _count("the degree", degree)
    if len(others) > 1:
        raise ValueError("write its other arguments by name, as in poly(x, 2, raw=TRUE)")
    if raw:
        return lambda values: _numbers(values)[:, None] ** np.arange(1, degree + 1)
    fitted = _numbers(x)
    if not np.isfinite(fitted).all():
        raise ValueError("it needs finite numbers; is it given the log of zero or of a negative number?")
    distinct = len(np.unique(fitted))
    if degree >= distinct:
        raise ValueError(f"the degree must be less than the number of distinct values, {distinct}")
    mean, constant = fitted.mean(), len(fitted) ** -0.5
    centres: list[float] = []
    norms: list[float] = []

    def polynomials(values: Value) -> Array:
        deviation = _numbers(values) - mean
        columns = [np.full(len(deviation), constant)]
        for k in range(degree):
            if k == len(centres):  # only for the fitted rows, which come first
                centres.append(deviation @ columns[k] ** 2)
            following = (deviation - centres[k]) * columns[k]
            if k > 0:
                following -= norms[k - 1] * columns[k - 1]
            if k == len(norms):
                norms.append(np.sqrt(following @ following))
            columns.append(following / norms[k])
        return np.column_stack(columns[1:])

    polynomials(fitted)
    return polynomials


@Stateful
def ns(
    x: Value, df: int | None = None, knots: Value = None, intercept: bool = False, Boundary_knots: Value = None
) -> Function:
    """Give the natural cubic splines of R's ``splines::ns``, which are straight beyond the boundary knots.

    They are the combinations of cubic B-splines that have no curvature at either boundary, found by a QR decomposition.
    """
    from scipy.interpolate import BSpline

    fitted = _numbers(x)
    low, high = (fitted.min(), fitted.max()) if Boundary_knots is None else sorted(Boundary_knots)
    if knots is None:
        inner = 0 if df is None else max(_count("df", df) - 1 - intercept, 0)
        within = fitted[(low <= fitted) & (fitted <= high)]
        knots = np.quantile(within, np.linspace(0, 1, inner + 2)[1:-1])
    knots = np.sort(np.atleast_1d(knots))
    if not (np.diff([low, *knots, high]) >= 0).all() or low == high or low in knots or high in knots:
        raise ValueError(f"the knots must lie strictly between {low:g} and {high:g}; lower df, or choose them")
    all_knots = np.concatenate([[low] * (_CUBIC + 1), knots, [high] * (_CUBIC + 1)])
    coefficients = np.eye(len(knots) + _CUBIC + 1)[:, 0 if intercept else 1 :]
    curvature = BSpline(all_knots, coefficients, _CUBIC)([low, high], nu=2)
    without_curvature = np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]  # -0.0 would turn a column's sign
    splines = BSpline(all_knots, coefficients @ without_curvature, _CUBIC)

    def basis(values: Value) -> Array:
        points = _numbers(values)
        nearest = np.clip(points, low, high)
        return np.asarray(splines(nearest) + (points - nearest)[:, None] * splines(nearest, nu=1))

    return basis


@Stateful
def scale(x: Value, center: float = True, scale: float = True, **patsys: Value) -> Function:
    """Subtract `center`, by default the mean, and divide by `scale`, by default the root mean square over n - 1.

    That is R's. With a keyword that only patsy has, `rescale` or `ddof`, it is patsy's ``standardize``.
    """
    if patsys and scale is True:
        return learned_by_patsy(patsy.builtins.standardize, x, center, **patsys)
    if patsys or np.asarray(x).dtype.kind not in "biuf":
        raise ValueError("write scale(x, center, scale), for a column of numbers")
    fitted = np.asarray(x, dtype=float)
    shift = fitted.mean(axis=0) if center is True else float(center)
    if scale is True:
        divisor = np.sqrt(((fitted - shift) ** 2).sum(axis=0) / (len(fitted) - 1))
    else:
        divisor = 1.0 if scale is False else scale
    return lambda values: (values - shift) / divisor


def learned_by_patsy(transform: Function, x: Value, *arguments: Value, **keywords: Value) -> Function:
    """Fit one of patsy's stateful transforms, such as ``center``, and return it as a function of `x` alone."""
    state = transform.__patsy_stateful_transform__()  # type: ignore[attr-defined]
    state.memorize_chunk(x, *arguments, **keywords)
    state.memorize_finish()
    return lambda values: state.transform(values, *arguments, **keywords)


@Stateful
def bs(x: Value, *arguments: Value, **keywords: Value) -> Function:
    """Give patsy's B-splines, and say where they are defined if a new value lies elsewhere."""
    if "Boundary_knots" in keywords:
        keywords["lower_bound"], keywords["upper_bound"] = sorted(keywords.pop("Boundary_knots"))
    if "intercept" in keywords:
        keywords["include_intercept"] = keywords.pop("intercept")
    named = dict(
        zip(("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"), arguments, strict=False)
    )
    named |= keywords
    if named.get("df") is None and named.get("knots") is None and len(arguments) < 2:
        keywords["knots"] = []  # R's default
    basis = learned_by_patsy(patsy.builtins.bs, x, *arguments, **keywords)
    low = np.min(x) if named.get("lower_bound") is None else named["lower_bound"]
    high = np.max(x) if named.get("upper_bound") is None else named["upper_bound"]

    def checked_basis(values: Value) -> Value:
        points = np.ravel(values)
        outside = points[(points < low) | (points > high)]
        if len(outside):
            raise ValueError(
                f"{outside[0]:g} is outside the fitted range, {low:g} to {high:g}, and a B-spline is not defined "
                "there. To extrapolate, fit ns(), which goes on as a straight line"
            )
        return basis(values)

    return checked_basis
