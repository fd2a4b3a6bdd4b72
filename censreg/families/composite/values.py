"""Read the values that a user gives to `dist`, in which a mode may be a distribution, and a scale one for each step."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from censreg.errors import DataError
from censreg.families.base import Family
from censreg.families.composite.base import every_part
from censreg.families.composite.stepped import under_steps
from censreg.families.distribution import Distribution


def distribution_of(family: Family, given: Mapping[str, object]) -> Distribution:
    """Return a family's distribution at the keyword arguments of `dist`."""
    values = _flattened(family, given)
    if "steps" in family.parameters or "steps" not in values:
        return Distribution(family, values)

    family = under_steps(family, _starts(values.pop("steps")))
    for name, later in family.later_steps.items():
        if name in values and not values.keys() & later:
            by_step = np.atleast_1d(values[name])
            if len(by_step) != len(family.step_starts):
                raise DataError(f"With {len(family.step_starts)} steps, {name} needs a value for each of them.")
            values |= dict(zip((name, *later), by_step, strict=True))
    return Distribution(family, values)


def _flattened(family: Family, given: Mapping[str, object]) -> dict[str, ArrayLike]:
    parts = {part.prefix: part.family for part in reversed(list(every_part(family)))}
    values: dict[str, ArrayLike] = {}
    for name, value in given.items():
        if isinstance(value, Distribution) and f"{name}:" in parts:
            if value.family != parts[f"{name}:"]:
                raise DataError(f"{name} must be a {parts[f'{name}:'].name} distribution, not {value!r}.")
            value = value.params
        if isinstance(value, Mapping):
            values |= {f"{name}:{own}": number for own, number in value.items()}
        else:
            values[name] = value  # type: ignore[assignment]  # a Distribution checks its values
    return values


def _starts(steps: ArrayLike) -> list[float]:
    wrong = DataError(f"steps must list the times at which the steps start, from 0 upwards; got {steps!r}.")
    try:
        starts = np.asarray(steps, dtype=float)
    except (TypeError, ValueError):
        raise wrong from None
    if starts.ndim != 1 or not len(starts) or starts[0] != 0 or not (np.diff(starts, append=np.inf) > 0).all():
        raise wrong
    return list(starts.tolist())
