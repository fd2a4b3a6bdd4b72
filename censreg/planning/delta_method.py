"""From information to the large-sample variance of a quantity: gradient' inverse(information) gradient."""

from __future__ import annotations

import numpy as np

from censreg.errors import DataError, Remedy
from censreg.families.quantities import Quantity
from censreg.numerics import Array
from censreg.numerics.jets import by_differences
from censreg.planning.information import FreeParameters

#: Unless told otherwise, plans are judged by the time at which this fraction has failed: the B10 life.
USUAL_FRACTION = 0.1
#: The step of the numerical gradient, in link units.
_STEP = 1e-4
#: An eigenvalue of the scaled information below this is zero but for rounding.
_SINGULAR = 1e-13


class LinearisedQuantity:
    """A parameter or other quantity, linearised at the assumed distribution.

    Attributes
    ----------
    value, linked : float
        The quantity, on its own scale and on that of its link.
    gradient : (free,) array
        Of `linked`, on the parameters' working scale.
    slope : float
        The change in `value` for a unit change in `linked`.
    """

    def __init__(self, parameters: FreeParameters, which: str, at: float | None) -> None:
        self.quantity = quantity = Quantity(parameters.family, which, at)
        if quantity.at is not None and quantity.at.ndim:
            raise DataError("`at` must be one number here.")
        steps = dict(zip(parameters.indices, _STEP * parameters.link_units, strict=True))
        linked = by_differences(quantity.linked, parameters.eta, steps)
        self.linked = float(linked.value)
        self.value = float(quantity.back(self.linked))
        self.slope = float(quantity.slope(self.linked))
        by_link = np.array([linked.first[index] for index in parameters.indices], dtype=float)
        self.gradient = by_link * parameters.link_slopes

    @property
    def arguments(self) -> tuple[str, float | None]:
        """The `which` and `at` that ask for this quantity again."""
        which, at = self.quantity.arguments
        return which, None if at is None else float(at)


def quantity_of_interest(parameters: FreeParameters, which: str, at: float | None) -> LinearisedQuantity:
    """Return the quantity for which a plan is chosen; a quantile defaults to the B10 life."""
    if which == "quantile" and at is None:
        at = USUAL_FRACTION
    target = LinearisedQuantity(parameters, which, at)
    if not np.isfinite(target.gradient).all():
        raise DataError(
            f"{target.quantity.label} is {target.value:g} under {parameters.dist!r}, and has no standard error; "
            f"choose another with {Remedy(which=...)} and {Remedy(at=...)}."
        )
    return target


class Covariance:
    """The inverses of (..., free, free) information matrices: inf where one is singular, NaN where it is not finite.

    Each is scaled to a unit diagonal and held by its eigenvectors, so that a singular one can still be used.
    """

    def __init__(self, information: Array) -> None:
        self._finite = np.asarray(np.isfinite(information).all(axis=(-2, -1)))
        information = np.where(self._finite[..., None, None], information, 0.0)
        scales = np.sqrt(information.diagonal(axis1=-2, axis2=-1))
        self._scales = np.where(scales > 0, scales, 1.0)
        scaled = information / self._scales[..., None] / self._scales[..., None, :]
        eigenvalues, self._eigenvectors = np.linalg.eigh(scaled)
        self._eigenvalues = np.where(eigenvalues > _SINGULAR, eigenvalues, 0.0)

    def variance(self, gradient: Array) -> Array:
        """Return the delta-method variance; it is finite if the gradient avoids whatever is not identified."""
        squares = np.einsum("...i,...ij->...j", gradient / self._scales, self._eigenvectors) ** 2
        negligible = squares <= 1e-14 * squares.sum(axis=-1, keepdims=True)
        terms = np.where(negligible & (self._eigenvalues == 0), 0.0, squares / self._eigenvalues)
        return np.where(self._finite, terms.sum(axis=-1), np.nan)

    def trace(self) -> Array:
        """Return the sum of the variances: the criterion of A-optimality."""
        free = self._scales.shape[-1]
        return np.sum([self.variance(unit_vector) for unit_vector in np.eye(free)], axis=0)

    def determinant(self) -> Array:
        """Return the generalised variance: the criterion of D-optimality."""
        of_information = (self._eigenvalues * self._scales**2).prod(axis=-1)
        return np.where(self._finite, 1 / of_information, np.nan)
