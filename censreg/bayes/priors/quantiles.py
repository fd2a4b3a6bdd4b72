"""How a family's parameters move its quantiles, which is all that the default prior knows of a family.

Here y is log time or, for a family on the whole line, time. The *Weibull plot* is log H against y.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from censreg.families.base import Family
from censreg.families.proportional import ProportionalHazards
from censreg.numerics import Array, Values, quiet

#: The cumulative hazards of the quantiles at which a family is tried: from 2% to 98% failed.
_TRIAL_HAZARDS = np.geomspace(0.02, 4.0, 9)
_LINK_STEP = 1e-4
#: So short a step in y magnifies the rounding in a formula a thousand times more than `_LINK_STEP` does.
_TIME_STEP, _MOST_SLOPE_ERROR = 1e-7, 1e-2
#: A parameter is redundant where the others can mimic all but this share of its effect.
_REDUNDANT = 5e-5


def to_y(family: Family, t: Array) -> Array:
    """Return log time or, on the whole line, time."""
    return np.log(t) if family.origin == 0 else t


def weibull_plot(family: Family, y: Array, eta: Sequence[Values]) -> tuple[Array, Array]:
    """Return the height of the Weibull plot at y, and the log of its slope: in a Weibull family, of the shape."""
    height = _height(family, y, eta)
    family = family.on_link_scale()
    t, params = np.exp(y) if family.origin == 0 else y, family.natural(eta)
    if type(family).log_hazard is Family.log_hazard:  # which would work out the survival again
        log_hazard = np.asarray(family.logpdf(t, *params)) + np.exp(height)
    else:
        log_hazard = family.log_hazard(t, *params)
    return height, log_hazard - height + (y if family.origin == 0 else 0.0)


def _height(family: Family, y: Array, eta: Sequence[Values]) -> Array:
    family = family.on_link_scale()
    return np.log(-np.asarray(family.logsf(np.exp(y) if family.origin == 0 else y, *family.natural(eta))))


def log_jacobian(family: Family, y: Array, eta: Sequence[Values], moved: Sequence[int], unit: Values = 1.0) -> Array:
    """Return the log of the volume that the quantiles now at y sweep out, as the links at `moved` vary.

    The first axis of y runs over the quantiles, and `unit` is a typical length in y. A quantile moves by
    -d(height) / slope. The volume is the product of the columns' lengths after Gram-Schmidt.

    Where a family nears a limit with fewer parameters, as the Gompertz nears the exponential, the volume falls to
    nothing. It is made to vanish there before rounding error can take its place.
    """
    eta = list(eta)
    if isinstance(family, ProportionalHazards):
        eta[family.pooled_index] = 0.0  # it only lifts the plot, and a grid varies it fastest
    height, log_slope = weibull_plot(family, y, eta)
    rise = _height(family, y + _TIME_STEP * unit, eta) - height
    has_digits = np.abs(rise / (_TIME_STEP * unit * np.exp(log_slope)) - 1).max(axis=0) < _MOST_SLOPE_ERROR

    relative_slope = np.exp(log_slope - log_slope[0])
    link_units = family.link_units(eta)
    total: Values = 0.0
    directions: list[Array] = []
    for position in moved:
        if _is_a_scale(family, position):
            column = np.broadcast_to(np.exp(log_slope[0]) * link_units[position], log_slope.shape)
        else:
            stepped = list(eta)
            stepped[position] = eta[position] + _LINK_STEP * link_units[position]
            column = (_height(family, y, stepped) - height) / (_LINK_STEP * relative_slope)
        rest = reduce(_without, directions, column)
        length = _length(rest)
        directions.append(rest / length)
        total = total + np.log(length / link_units[position]) - log_slope[0]
        redundancy = _REDUNDANT * (1 + _length(column)) / length
        total = np.where(redundancy < 8, total - redundancy**2, -np.inf)
    return np.where(has_digits, total, -np.inf)


def _without(column: Array, direction: Array) -> Array:
    return column - direction * (column * direction).sum(axis=0)


def _length(column: Array) -> Array:
    return np.sqrt((column**2).sum(axis=0))


def _trial_links(family: Family) -> Array:
    return np.array([family.link(name, value) for name, value in family.ordinary_values().items()])


def _trial_quantiles(family: Family, eta: Array) -> Array:
    return to_y(family, family.time_at(_TRIAL_HAZARDS, *family.natural(list(eta))))


@lru_cache(maxsize=256)
@quiet
def _trial_shifts(family: Family) -> Array:
    """Return the (quantiles, parameters) derivatives of y in the links, at ordinary values of the parameters."""
    eta = _trial_links(family)
    steps = _LINK_STEP * np.eye(len(eta))
    changes = [_trial_quantiles(family, eta + step) - _trial_quantiles(family, eta - step) for step in steps]
    return np.nan_to_num(np.column_stack(changes)) / (2 * _LINK_STEP)


@lru_cache(maxsize=256)
def _is_a_scale(family: Family, position: int) -> bool:
    """Whether a link shifts every quantile's y by as much as itself, up or down."""
    shifts = _trial_shifts(family)[:, position]
    return bool(np.allclose(shifts, np.sign(shifts[0]), rtol=0, atol=1e-7) and shifts[0] != 0)


def sets_level(family: Family, position: int) -> bool:
    """Whether a parameter lengthens all lives or shortens them all, as a scale does and a Weibull shape does not."""
    shifts = _trial_shifts(family)[:, position]
    return bool((shifts > 0).all() or (shifts < 0).all())


@lru_cache(maxsize=256)
@quiet
def level_and_spread(family: Family, free: tuple[int, ...]) -> tuple[int, ...]:
    """Choose the free parameters that set where lives lie and how widely; any others only bend the Weibull plot.

    Those are all that change with the unit of time and then, up to two, those that add most to the chosen ones' effect.
    """
    if len(free) <= 2:
        return free
    shifts = _trial_shifts(family)
    y = _trial_quantiles(family, _trial_links(family))
    # A change of unit shifts log time. On the whole line it stretches time, whose origin can shift too.
    changes = np.column_stack([np.ones_like(y)] if family.origin == 0 else [np.ones_like(y), y])
    moves = np.linalg.lstsq(shifts, changes, rcond=None)[0]
    is_matched = np.abs(shifts @ moves - changes).max(axis=0) < 1e-6
    chosen = [position for position in free if (np.abs(moves[position, is_matched]) > 1e-3).any()]
    while len(chosen) < 2:
        basis = np.linalg.qr(shifts[:, chosen])[0]
        added = _length(shifts - basis @ (basis.T @ shifts))
        chosen.append(max((position for position in free if position not in chosen), key=added.__getitem__))
    return tuple(sorted(chosen))


@lru_cache(maxsize=256)
@quiet
def ends_at_exponential(family: Family, moved: tuple[int, ...]) -> bool:
    """Whether the plot's slope comes up to 1, but never passes it, as the links at `moved` vary."""
    moves = np.kron([[-8.0], [-3.0], [3.0], [8.0]], np.eye(len(family.parameters))[list(moved)])
    eta = list((_trial_links(family) + moves).T)
    _, log_slope = weibull_plot(family, to_y(family, family.time_at(0.3, *family.natural(eta))), eta)
    log_slope = log_slope[np.isfinite(log_slope)]
    has_one_sign = (log_slope > -1e-6).all() or (log_slope < 1e-6).all()
    return bool(family.origin == 0 and has_one_sign and (np.abs(log_slope) < 1e-2).any())


@lru_cache(maxsize=256)
@quiet
def has_constant_jacobian(family: Family, moved: tuple[int, ...]) -> bool:
    """Whether `log_jacobian` is the same for all parameters, as for a location and the log of a spread."""
    return bool(np.ptp(_trial_jacobians(family, moved)) < 1e-3)


def are_redundant(family: Family, moved: tuple[int, ...]) -> bool:
    """Whether some change of the links at `moved` leaves the distribution as it is."""
    return len(moved) > 1 and not np.isfinite(_trial_jacobians(family, moved)).any()


@lru_cache(maxsize=256)
@quiet
def _trial_jacobians(family: Family, moved: tuple[int, ...]) -> Array:
    """Return `log_jacobian` at the ordinary values of the parameters, and on each side of them."""
    eta = _trial_links(family)
    trials = eta[:, None] + 0.2 * np.column_stack([np.zeros(len(eta)), np.eye(len(eta)), -np.eye(len(eta))])
    return log_jacobian(family, _trial_quantiles(family, eta)[2:-1, None], list(trials), moved)
