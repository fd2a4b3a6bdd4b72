"""Derivatives of a family's terms in the time itself, which a shift and a changing stress make depend on parameters."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from censreg.families.base import Family
from censreg.numerics import Array, Jet, Values, quiet
from censreg.numerics.jets import by_differences

_TRIAL_TIMES = np.array([[0.31, 0.83, 1.9]])
_STEP = 3e-3  # of a difference, in the units of the links and in log time


@quiet
def scale_direction(family: Family) -> int:
    """Return 1 if the regressed parameter's link is the log of a scale, -1 if it is that of a rate, and else 0."""
    if family.origin != 0 or len(family.regressed_parameters) > 1:
        return 0
    eta = family.links_of([np.full((1, 1), value) for value in family.ordinary_values().values()])
    scale = family.parameters.index(family.regressed)
    unchanged = family.terms(_TRIAL_TIMES, 0.0, 1.0, eta)
    for direction in (1, -1):
        moved = list(eta)
        moved[scale] = eta[scale] + direction * np.log(3.0)
        if np.allclose(family.terms(3 * _TRIAL_TIMES, 0.0, 1.0, moved), unchanged, rtol=1e-8, atol=0):
            return direction
    return 0


def terms_in_log_time(
    family: Family,
    direction: int,
    t: Array,
    failed: Values,
    removed: Values,
    eta: Sequence[Values],
    free: Collection[int],
) -> Jet:
    """Differentiate a family's terms in the `free` links, and in log t, which is the variable after the last of them.

    `direction` is the family's `scale_direction`. With a scale, a longer time is the same as a shorter scale, but for
    the factor 1 / t of the density. Without one, differences are taken.
    """
    in_time = len(eta)
    if not direction:
        units = family.link_units(eta)
        steps = {position: _STEP * units[position] for position in free} | {in_time: _STEP}
        return by_differences(lambda x: family.terms(np.exp(x[-1]), failed, removed, x[:-1]), [*eta, np.log(t)], steps)

    scale = family.parameters.index(family.regressed)
    jet = family.differentiate(t, failed, removed, eta, {*free, scale})
    zeros = np.zeros(np.shape(jet.value))
    first = {i: slope for i, slope in jet.first.items() if i in free}
    second = {(i, j): curvature for (i, j), curvature in jet.second.items() if i in free and j in free}
    first[in_time] = -direction * jet.first.get(scale, zeros) - failed
    second[in_time, in_time] = jet.second.get((scale, scale), zeros)
    for i in free:
        second[i, in_time] = -direction * jet.second.get((min(i, scale), max(i, scale)), zeros)
    return Jet(jet.value, first, second)
