"""Put into words why a likelihood has no maximum."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from censreg.errors import EstimationError
from censreg.likelihood.maximum import STATUS_TEXT, Maximum, Status
from censreg.numerics import quiet

if TYPE_CHECKING:
    from censreg.model.model import LifetimeModel


def no_maximum(model: LifetimeModel, maximum: Maximum) -> EstimationError:
    """Build the error for a single sample without a maximum."""
    status, family = Status(maximum.status[0]), model.family
    lead = f"The {family.name} likelihood has no maximum for these data"
    if status == Status.NO_FAILURES:
        return EstimationError(f"{lead}: there are no failures. Bayes with a proper prior works: model.bayes(prior).")
    spare = next((name for name in family.parameters if name != family.regressed), family.regressed)
    advice = f"Try another family, hold a parameter (fixed={{'{spare}': ...}}), or use model.bayes(prior)."
    if status != Status.NO_PEAK:
        return EstimationError(f"{lead}: {STATUS_TEXT[status]}, so the spread cannot be estimated. {advice}")
    runaways, are_coefficients = _runaways(model, maximum)
    listed = ", ".join(f"'{name}'" for name in runaways)
    if are_coefficients:
        return EstimationError(
            f"{lead}: the coefficient of {listed} runs to infinity, as happens when a level or a range of a "
            "covariate has no failures. Merge or drop that level, or use model.bayes(prior)."
        )
    if family.no_maximum and not model.fixed:
        return EstimationError(f"{lead}: {family.no_maximum}. {advice}")
    return EstimationError(f"{lead}: it keeps rising, or stays level, as {listed} runs to zero or infinity. {advice}")


@quiet
def _runaways(model: LifetimeModel, maximum: Maximum) -> tuple[list[str], bool]:
    """Name the parameters in the flattest direction, and say whether they are all regression coefficients."""
    layout = model._layout
    likelihood, beta = layout.likelihood, maximum.last
    units = likelihood.units(beta)[0]
    information = -likelihood.derivatives(beta)[2][0] * np.outer(units, units)
    if not np.isfinite(information).all():
        return layout.names, False
    values, vectors = np.linalg.eigh(information)
    flat = np.abs(values) <= max(np.abs(values).min(), 1e-9 * np.abs(values).max())
    # Each coefficient is weighed by the size of its column, so that the units of a covariate do not matter.
    sizes = np.linalg.norm(np.linalg.inv(layout.basis), axis=0)
    shares = np.linalg.norm(layout.basis @ vectors[:, flat], axis=1) * sizes
    chosen = np.flatnonzero(shares > 0.05 * shares.max())
    regression = np.zeros(likelihood.size, bool)
    for index in likelihood.designs:
        regression[likelihood.slices[index]] = True
    return [layout.names[j] for j in chosen], bool(regression[chosen].all())
