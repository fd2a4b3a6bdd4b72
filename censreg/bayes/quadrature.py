"""The trapezoid rule after a sinh stretch, which converges geometrically and reaches far into the tails."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from censreg.numerics import Array, log_sum_exp, quiet

REACH = 690.0  # a log parameter beyond this is outside floating point
NEGLIGIBLE = 26.0  # a node this far below the peak, on the log scale, adds nothing
_STENCIL = np.array([-1.0, 0.0, 1.0])


@quiet
def locate(
    function: Callable[[Array], Array], centre: Array, spread: Array, reach: Array | float
) -> tuple[Array, Array]:
    """Find the peak of each of an array of log densities, and the distance over which it falls by about a half.

    `function` takes an array with one more axis than `centre`. No derivative is needed, and -inf is allowed. Where
    the function keeps rising the result ends at -`reach` or `reach`.
    """
    for _ in range(80):
        left, middle, right = np.moveaxis(function(centre[..., None] + spread[..., None] * _STENCIL), -1, 0)
        top = np.maximum(left, right)
        bend, lost = 2 * middle - left - right, ~np.isfinite(np.maximum(middle, top))
        inside = (middle >= top) & ~lost
        blurred = 1e-14 * np.abs(middle)
        settled = inside & (bend > 0.25) & (bend < 4 + blurred) | (np.abs(centre) >= reach) & ~inside | lost
        if (settled | (spread < 1e-15 * np.abs(centre)) | (spread > 1e3 * reach)).all():
            break
        vertex = np.nan_to_num((right - left) / (2 * bend), nan=0.0, posinf=0.0, neginf=0.0)
        uphill = np.where(right > left, 1.0, -1.0)
        # Outside the bracket: jump to the parabola's vertex if it is near, else stride on with longer steps.
        near = np.isfinite(bend) & (bend > 0) & (np.abs(vertex) < 4)
        shift = np.where(
            inside, np.where(bend < 50, vertex, 0.0), np.where(near & (np.abs(vertex) > 1), vertex, uphill)
        )
        factor = np.where(inside, np.clip(np.abs(bend) ** -0.5, 0.2, 4.0), np.where(near, 1.0, 3.0))
        centre = np.where(settled, centre, np.clip(centre + shift * spread, -reach, reach))
        spread = np.where(settled, spread, spread * np.nan_to_num(factor, nan=0.5))
    return centre, np.minimum(spread, reach)


@quiet
def log_integral(function: Callable[[Array], Array], centre: Array, spread: Array) -> Array:
    """Log of the integral of exp(function), for a batch of functions of (batch, nodes); inf where it diverges."""
    centre, spread = locate(function, centre, spread, 20 * REACH)
    scale = np.minimum(spread, 2.0)[:, None]
    steps = np.linspace(-1.0, 1.0, 321) * np.arcsinh(20 * REACH / scale)
    values = function(centre[:, None] + scale * np.sinh(steps)) + np.log(scale * np.cosh(steps))
    values = np.where(np.isnan(values), -np.inf, values)
    total = log_sum_exp(values)
    # Callers cap their functions at the edge of floating point, so what matters out there counts as divergent.
    far = np.where(np.abs(scale * np.sinh(steps)) > REACH / 2, values, -np.inf).max(axis=1)
    diverges = (far > total - 14) | (np.abs(centre) > REACH / 2)
    return np.where(diverges, np.inf, total + np.log(steps[:, 1] - steps[:, 0]))
