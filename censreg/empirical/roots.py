"""Roots of many costly, nearly linear equations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from censreg.numerics import Array, find_root, quiet


@quiet
def solve(
    function: Callable[[Array, Array], Array], guess: Array, *, reach: float, stride: float, tolerance: float = 2e-5
) -> Array:
    """Solve `function(x, cases) = 0`, where the function rises with a slope near one and `cases` index `guess`.

    Secant steps of at most `stride` settle most cases in three evaluations, to far better than `tolerance`, and
    settled cases are not evaluated again. The rest go to `find_root`, whose conventions hold for `reach`.
    """
    roots, cases = np.full(len(guess), np.nan), np.arange(len(guess))
    x, value, slope = guess, function(guess, cases), np.ones(len(guess))
    for _ in range(9):
        step = np.clip(-value / slope, -stride, stride)
        settled = np.maximum(np.abs(value), np.abs(step)) < tolerance
        roots[cases[settled]] = (x + step)[settled]
        going = ~settled & (slope > 0) & (np.abs(x + step - guess[cases]) < reach)
        if not going.any():
            break
        cases, x, step, previous = cases[going], (x + step)[going], step[going], value[going]
        value = function(x, cases)
        slope = np.where(np.isfinite(value - previous), (value - previous) / step, 1.0)
    if len(rest := np.flatnonzero(np.isnan(roots))):
        roots[rest] = find_root(lambda x: function(x, rest), guess[rest], stride, reach=reach, tolerance=1e-9)
    return roots
