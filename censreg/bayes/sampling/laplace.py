"""Laplace's normal approximation to the posterior, in all its coordinates or with some held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from censreg.bayes.sampling.precision import beyond_precision
from censreg.bayes.sampling.target import Target
from censreg.numerics import Array

_DIFFERENCE = 0.25  # the step of the finite differences, in conditional standard deviations
_ROUNDING = 2e-4  # the most rounding error in the log density that those differences can bear
_LINE_SEARCH = 2.0 ** np.arange(2, -8, -1)


class Slice(NamedTuple):
    """The posterior with some coordinates held, or none.

    The columns of `frame` are the principal axes of the other coordinates around their mode `point`, each one standard
    deviation long. `log_marginal` is the log of the integral over them, up to a constant.
    """

    point: Array
    frame: Array
    log_marginal: float


def solve_slice(target: Target, point: Array, frame: Array, iterations: int) -> tuple[Slice | None, int]:
    """Climb from `point` in the directions of `frame`; return the slice, or None, and the iterations used."""
    for iteration in range(1, iterations + 1):
        height, gradient, hessian = _differences(target, point, frame)
        if not np.isfinite(height):
            break
        if not np.isfinite(hessian).all():
            frame = frame / 4
            continue
        curvatures, axes = np.linalg.eigh(-hessian)
        # One iteration may not change a width by much, since the differences were taken at the old one.
        bounded = np.clip(np.abs(curvatures), 0.05, 1e4)
        newton = axes @ ((axes.T @ gradient) / bounded)
        gain = gradient @ newton / 2
        step = frame @ newton
        frame = frame @ axes / np.sqrt(bounded)
        if gain < 0.05 and np.all((curvatures > 0.4) & (curvatures < 2.5)):
            if beyond_precision(target, point[None], _ROUNDING)[0]:
                break
            log_volume = np.log(np.abs(np.diag(np.linalg.qr(frame, mode="r")))).sum()
            return Slice(point + step, frame, height + gain + log_volume), iteration
        trials = point + _LINE_SEARCH[:, None] * step
        heights = target.log_density(trials)
        if heights.max() > height:
            point = trials[heights.argmax()]
    return None, iterations


def _differences(target: Target, point: Array, frame: Array) -> tuple[float, Array, Array]:
    """Return the log density with its gradient and Hessian along the columns of `frame`, by central differences."""
    size = frame.shape[1]
    rows, columns = np.triu_indices(size, 1)
    single = _DIFFERENCE * frame.T
    shifts = np.vstack([single, single[rows] + single[columns]])
    values = target.log_density(np.vstack([point, point + shifts, point - shifts]))
    height = values[0]
    above, below = values[1:].reshape(2, -1)
    second = (above + below - 2 * height) / _DIFFERENCE**2
    hessian = np.diag(second[:size])
    hessian[rows, columns] = hessian[columns, rows] = (second[size:] - second[rows] - second[columns]) / 2
    return height, (above[:size] - below[:size]) / (2 * _DIFFERENCE), hessian
