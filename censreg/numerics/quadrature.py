"""The trapezoid rule after a sinh stretch, which converges geometrically and reaches far into the tails.

With it go a search for the peak on which to centre it, and the way from its masses to quantiles.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from censreg.numerics.arrays import Array, Values, quiet
from censreg.numerics.log_scale import log_sum_exp

#: A log beyond this, in either direction, is that of a number outside floating point.
REACH = 690.0
#: Stands for infinity where differences must stay finite.
HUGE = 1e300
#: On the log scale, a share of an integral this far below the whole (about 1e-6) is negligible.
NEGLIGIBLE = 14.0

_STENCIL = np.array([-1.0, 0.0, 1.0])
#: The steps of a search for peaks that every element gets, needed or not.
_LEAST_STEPS = 8
_INTEGRAL_NODES = np.linspace(-1.0, 1.0, 321)
_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(8)


@quiet
def locate(
    function: Callable[[Array], Array],
    centre: Array,
    spread: Array,
    reach: Values,
    iterations: int = 80,
    needed: bool | Array = True,
) -> tuple[Array, Array]:
    """Find the peak of each of an array of log densities, and the distance over which it falls by about a half.

    The method is successive parabolic interpolation through three points `spread` apart. No derivative is needed, and
    -inf is allowed. `function` takes an array with one more axis than `centre`. Where it keeps rising the result ends
    at -`reach` or `reach`. After a few steps the search goes on only for the sake of the elements marked `needed`.
    """
    for iteration in range(iterations):
        values = function(centre[..., None] + spread[..., None] * _STENCIL)
        left, middle, right = values[..., 0], values[..., 1], values[..., 2]
        higher_side = np.maximum(left, right)
        bend = 2 * middle - left - right  # 1 for a normal density, if `spread` is its standard deviation
        vertex = (right - left) / (2 * bend)  # in spreads from the centre

        bracketed = (middle >= higher_side) & (middle > -np.inf)
        found = bracketed & (bend > 0.25) & (bend < 4 + 1e-14 * np.abs(middle))
        below_rounding = spread < 1e-15 * np.abs(centre)
        hopeless = ~np.isfinite(np.maximum(middle, higher_side)) | below_rounding | (spread > 10 * reach)
        ran_away = (np.abs(centre) >= reach) & ~bracketed
        settled = found | hopeless | ran_away
        excused = np.logical_not(needed) & (iteration >= _LEAST_STEPS)
        if (settled | excused).all():
            break

        # With the peak bracketed, move to the vertex and match the spread to the curvature.
        shift_inside = np.where((bend < 50) & (bend > 0), vertex, 0.0)
        factor_inside = np.minimum(np.maximum(np.abs(bend) ** -0.5, 0.2), 4.0)
        # Otherwise jump to the vertex if it is near, or else stride uphill with longer steps.
        near = (bend > 0) & (np.abs(vertex) < 4) & (np.abs(vertex) > 1)
        shift_outside = np.where(near, vertex, np.where(right > left, 1.0, -1.0))
        factor_outside = np.where(near, 1.0, 2.5)

        moved = centre + np.where(bracketed, shift_inside, shift_outside) * spread
        centre = np.where(settled, centre, np.minimum(np.maximum(moved, -reach), reach))
        spread = np.where(settled, spread, spread * np.where(bracketed, factor_inside, factor_outside))

    found &= bend < 4
    centre = np.where(found, centre + vertex * spread, centre)
    spread = np.where(found, spread / np.sqrt(bend), spread)
    return centre, np.minimum(spread, reach)


@quiet
def log_integral(function: Callable[[Array], Array], centre: Array, spread: Array) -> Array:
    """Return the log of the integral of exp(function), for a batch of functions of (batch, nodes); inf if it diverges.

    `centre` and `spread` are (batch,) guesses at each peak.
    """
    reach = 20 * REACH
    centre, spread = locate(function, centre, spread, reach)
    scale = np.minimum(spread, 2.0)[:, None]
    steps = _INTEGRAL_NODES * np.arcsinh(reach / scale)
    distance = scale * np.sinh(steps)
    values = function(centre[:, None] + distance) + np.log(scale * np.cosh(steps))
    values = np.where(np.isnan(values), -np.inf, values)
    total = log_sum_exp(values)
    # Callers cap their functions at the edge of floating point, so what matters out there counts as divergent.
    far = np.where(np.abs(distance) > REACH / 2, values, -np.inf).max(axis=1)
    diverges = (far > total - NEGLIGIBLE) | (np.abs(centre) > REACH / 2)
    return np.where(diverges, np.inf, total + np.log(steps[:, 1] - steps[:, 0]))


def gauss_panels(ends: Array) -> tuple[Array, Array]:
    """Return the nodes and weights of a Gauss-Legendre rule between neighbouring `ends`, along their last axis."""
    half_width = np.diff(ends, axis=-1)[..., None] / 2
    nodes = ends[..., :-1, None] + half_width * (1 + _PANEL_NODES)
    shape = (*ends.shape[:-1], nodes.shape[-2] * len(_PANEL_NODES))
    return nodes.reshape(shape), (half_width * _PANEL_WEIGHTS).reshape(shape)


def halving_errors(mass: Array) -> Array:
    """Return, as (2, batch), how much a sum over (batch, rows, nodes) changes if every other row, or node, is used."""
    size, rows, nodes = mass.shape
    errors = np.zeros((2, size))
    if rows > 1:
        by_row = mass.sum(axis=2)
        errors[0] = np.abs(by_row[:, ::2].sum(axis=1) - by_row[:, 1::2].sum(axis=1))
    if nodes > 1:
        errors[1] = np.abs(mass[..., ::2].sum(axis=2) - mass[..., 1::2].sum(axis=2)).sum(axis=1)
    return errors


def cumulate(mass: Array) -> Array:
    """Integrate equally spaced masses that vanish at both ends up to each node, along the last axis.

    Their Fourier series is integrated term by term, which keeps the accuracy of the trapezoid rule.
    """
    size = mass.shape[-1]
    spectrum = np.fft.rfft(mass, axis=-1)
    ramp = spectrum[..., :1].real * np.arange(size) / size  # the integral of the constant term
    spectrum[..., 0] = 0.0
    spectrum[..., 1:] /= 2j * np.pi * np.arange(1, spectrum.shape[-1]) / size
    wave = np.fft.irfft(spectrum, size, axis=-1)
    return wave - wave[..., :1] + ramp


@quiet
def invert_cdf(
    cdf_and_density: Callable[[Array], tuple[Array, Array]],
    probability: Array,
    guess: Array,
    scale: Array,
    reach: float = np.inf,
) -> Array:
    """Find quantiles by Newton's rule on the probit scale, with bisection as its safeguard.

    `scale` is a rough standard deviation. A quantile further than `reach` from zero comes back as -inf or inf.
    """
    x = guess
    goal = special.ndtri(probability)
    low = np.full(x.shape, -np.inf)
    high = np.full(x.shape, np.inf)
    stride = 2.0 * scale
    finished = ~np.isfinite(goal) | np.isnan(x)
    for iteration in range(100):
        if finished.all():
            break
        cdf, density = cdf_and_density(x)
        below = cdf < probability
        low = np.where(below, x, low)
        high = np.where(below, high, x)
        bracketed = np.isfinite(high - low)

        probit = special.ndtri(np.clip(cdf, 1e-300, 1 - 1e-16))
        step = (goal - probit) * np.exp(-0.5 * probit**2) / (np.sqrt(2 * np.pi) * density)
        newton = (x + step >= low) & (x + step <= high) & (np.abs(step) < stride) & (np.abs(probit) < 7.5)
        newton &= (iteration < 8) | (iteration % 2 == 0)  # a kink can trap Newton in a cycle
        safe = np.where(bracketed, (low + high) / 2, x + np.where(below, stride, -stride))
        trial = np.where(newton, x + step, safe)
        stride = np.where(newton | bracketed, stride, 3 * stride)

        escaped = (np.abs(x) >= reach) & np.where(x > 0, below, ~below)
        x = np.where(finished, x, np.clip(trial, -reach, reach))
        goal = np.where(escaped & ~finished, np.sign(x) * np.inf, goal)
        close = newton & (np.abs(goal - probit) < 2e-5)  # the step just taken squares this
        narrow = high - low < 1e-10 * scale + 1e-15 * np.abs(x)
        finished = finished | escaped | close | narrow
    return np.where(np.isfinite(goal), x, goal)
