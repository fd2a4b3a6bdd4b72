"""How coefficients make up one parameter of a family."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from censreg.families.links import Link
from censreg.numerics import Array, Values


class Predictor(NamedTuple):
    """One parameter on its link scale: a fixed value, one coefficient, or design @ coefficients + offset.

    Attributes
    ----------
    position : int
        The parameter's place in the family, and so in `eta`.
    place : slice
        Its coefficients' places in `beta`; empty if it is fixed.
    design : array, (1 or samples, columns, rows), or None
        Its covariates on the rows of the data. With `has_offset` the last column is the offset.
    fixed : float, array of (samples,), or None
        Its link, if it is held.
    """

    name: str
    position: int
    link: Link
    place: slice
    design: Array | None = None
    has_offset: bool = False
    fixed: Values | None = None

    def evaluate(self, beta: Array, design: Array | None) -> Array:
        """Return the parameter's link as (samples, 1 or rows), at the rows of `design`."""
        if self.fixed is not None:
            return np.reshape(self.fixed, (-1, 1))
        coefficients = beta[:, self.place]
        if design is None:
            return coefficients
        if self.has_offset:
            return batched_product(coefficients, design[:, :-1]) + design[:, -1]
        return batched_product(coefficients, design)

    def covariates(self, design: Array) -> Array:
        """Leave out the offset. What remains is the derivative of the link in the coefficients."""
        return design[:, :-1] if self.has_offset else design

    @property
    def has_intercept(self) -> bool:
        """Whether the coefficients can move the link by the same amount on every row."""
        if self.design is None:
            return True
        covariates = self.covariates(self.design)
        without_offset = self._replace(design=covariates, has_offset=False)
        return bool(np.allclose(batched_product(closest_coefficients([without_offset], [1.0]), covariates), 1.0))


def closest_coefficients(steps: Sequence[Predictor], links: Sequence[Values]) -> Array:
    """Return the (1 or samples, coefficients) least-squares solution for one link on every row of each predictor.

    The predictors share their coefficients: they are the steps of a stress, or else there is just one.
    """
    if steps[0].design is None:
        return np.reshape(links[0], (-1, 1))
    gram: Values = 0.0
    weighted_sums: Values = 0.0
    for step, link in zip(steps, links, strict=True):
        assert step.design is not None
        covariates = step.covariates(step.design)
        gram = gram + covariates @ covariates.transpose(0, 2, 1)
        weighted_sums = weighted_sums + np.reshape(link, (-1, 1)) * covariates.sum(axis=-1)
        if step.has_offset:
            weighted_sums = weighted_sums - (covariates * step.design[:, -1:]).sum(axis=-1)
    return (np.linalg.pinv(gram, hermitian=True) @ np.asarray(weighted_sums)[..., None])[..., 0]


def batched_product(vectors: Array, matrices: Array) -> Array:
    """Multiply (samples, m) vectors by (1 or samples, m, n) matrices."""
    if len(matrices) == 1:
        return vectors @ matrices[0]
    return (vectors[:, None, :] @ matrices)[:, 0]
