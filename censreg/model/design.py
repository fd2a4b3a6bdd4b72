"""Covariates of one parameter, and the change of basis that makes them easy to optimise over."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from censreg.errors import DataError
from censreg.model.columns import to_floats
from censreg.numerics import Array


@dataclass(frozen=True)
class Design:
    """A (rows, columns) matrix with its column names; `info` is patsy's description, if a formula made it."""

    matrix: Array
    names: tuple[str, ...]
    info: Any = None

    @classmethod
    def from_exog(cls, exog: Any) -> Design:
        """Copy a frame or an array. As in statsmodels, no constant is added."""
        if isinstance(exog, Design):
            return exog
        if np.ndim(exog) not in (1, 2):
            raise DataError("exog must be a frame or a matrix with one row for each row of the response.")
        frame = pd.DataFrame(exog)
        remedy = "Use from_formula, which codes categories."
        matrix = np.empty(frame.shape)
        for j in range(frame.shape[1]):
            matrix[:, j] = to_floats(frame.iloc[:, j], "exog", remedy)
        if isinstance(exog, pd.DataFrame) or getattr(exog, "name", None) is not None:
            return cls(matrix, tuple(map(str, frame.columns)))
        constant = (matrix == 1).all(axis=0)
        return cls(
            matrix,
            tuple("Intercept" if one else f"x{j}" for one, j in zip(constant, np.cumsum(~constant), strict=True)),
        )

    @property
    def is_intercept_only(self) -> bool:
        """Whether there are no covariates at all."""
        return len(self.names) == 1 and bool((self.matrix == 1).all())

    def require_finite(self, labels: Any) -> None:
        """Refuse infinite or undefined entries."""
        if not np.isfinite(self.matrix.sum()) and len(bad := np.argwhere(~np.isfinite(self.matrix))):
            row, column = bad[0]
            raise DataError(
                f"'{self.names[column]}' is {self.matrix[row, column]} in row {labels[row]}. Covariates must be "
                "finite; is it the log of zero or of a negative number?"
            )


def whitening(matrix: Array, names: tuple[str, ...]) -> Array:
    """Return W such that `matrix @ W` has orthogonal columns of mean square one, or name the collinear columns.

    In that basis a shifted or rescaled covariate gives the optimiser the very same problem.
    """
    rows, width = matrix.shape
    if not width:
        raise DataError("The right side has no terms. Write '~ 1' for a fit without covariates.")
    gram = matrix.T @ matrix
    norms = np.sqrt(np.diag(gram))
    if np.isfinite(gram).all() and norms.min() > 1e-140:
        gram /= np.outer(norms, norms)
        if np.linalg.eigvalsh(gram)[0] > 1e-7:  # well enough conditioned for the quick route
            return np.sqrt(rows) * linalg.inv(linalg.cholesky(gram)) / norms[:, None]
    norms = np.abs(matrix).max(axis=0, initial=0.0)
    norms[norms == 0] = 1.0
    triangle = np.zeros((width, width))
    triangle[: min(rows, width)] = np.linalg.qr(matrix / norms, mode="r")
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) <= 1e-12 * np.linalg.norm(triangle, axis=0))
    if len(dependent):
        last = dependent[0]
        mix = np.abs(linalg.solve_triangular(triangle[:last, :last], triangle[:last, last])) if last else np.zeros(0)
        involved = ", ".join(f"'{names[j]}'" for j in np.flatnonzero(mix > 1e-7))
        if not involved:
            raise DataError(f"The column '{names[last]}' is zero for every unit. Drop it from the formula.")
        raise DataError(f"The columns {involved} and '{names[last]}' are collinear. Drop one from the formula.")
    return np.sqrt(rows) * linalg.inv(triangle) / norms[:, None]
