"""The map between the coefficients that the solver sees and the parameters that users see."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from censreg.data.design import Design
from censreg.errors import DataError, call
from censreg.families.base import Family
from censreg.families.links import IDENTITY, LOG, Link
from censreg.likelihood.whitening import whitening
from censreg.numerics import Array


class Parametrisation:
    """The estimated lifetime parameters in three forms, each an array whose last axis runs over `names`.

    `beta` is the solver's form: on the link scale, with whitened covariates. `coefficients` undoes the whitening.
    `params` also undoes the link of each parameter that has no covariates.

    Parameters
    ----------
    family : Family
    fixed : mapping
        The parameters held, by name.
    designs : mapping
        The covariates on the rows of the user's data.
    matrices : mapping
        For each parameter with coefficients of its own, the rows of covariates for which they are whitened.

    Attributes
    ----------
    links : list of Link
        The link from each of `params` to its coefficient: the identity for a regression coefficient.
    basis : array
        The matrix for which ``coefficients = basis @ beta``.
    """

    def __init__(
        self, family: Family, fixed: Mapping[str, float], designs: Mapping[int, Design], matrices: Mapping[int, Array]
    ) -> None:
        self.names: list[str] = []
        self.links: list[Link] = []
        self._whitenings: dict[int, Array] = {}
        places = {}
        for position, name in enumerate(family.parameters):
            if position in matrices:
                _require_free_for_covariates(family, name, fixed)
                columns = designs[position].names
                prefix = family.coefficient_prefix(name)
                places[position] = slice(len(self.names), len(self.names) + len(columns))
                self.names += [prefix + column for column in columns]
                self.links += [IDENTITY] * len(columns)
                self._whitenings[position] = whitening(matrices[position][:, : len(columns)], columns)
                for later in family.later_steps.get(name, ()):
                    _require_free_for_covariates(family, later, fixed)
                    self._whitenings[family.parameters.index(later)] = self._whitenings[position]
            elif name not in fixed and position not in designs:
                self.names.append(name)
                self.links.append(family.link_of(name))
        self.basis = np.eye(len(self.names))
        for position, place in places.items():
            self.basis[place, place] = self._whitenings[position]

    @property
    def logged(self) -> Array:
        """Mark the parameters whose coefficient is their log."""
        return np.array([link is LOG for link in self.links], dtype=bool)

    def coefficients(self, beta: Array) -> Array:
        """Undo the whitening."""
        return beta @ self.basis.T if self._whitenings else beta

    def from_links(self, coefficients: Array) -> Array:
        """Map coefficients to parameters."""
        return _by_link(self.links, lambda link: link.inverse, coefficients)

    def params(self, beta: Array) -> Array:
        """Map the solver's coefficients to parameters."""
        return self.from_links(self.coefficients(beta))

    def beta(self, params: Array) -> Array:
        """Map parameters to the solver's coefficients."""
        coefficients = _by_link(self.links, lambda link: link, params)
        return np.linalg.solve(self.basis, coefficients.T).T if self._whitenings else coefficients

    def slopes(self, params: Array) -> Array:
        """Return the derivative of each parameter in its own coefficient."""
        return _by_link(self.links, lambda link: link.slope, params)

    def relative_curvatures(self, params: Array) -> Array:
        """Return the second derivative of each parameter in its own coefficient, divided by the first."""
        return _by_link(self.links, lambda link: link.relative_curvature, params)

    def link_cov(self, cov: Array) -> Array:
        """Map a covariance of the solver's coefficients to one of `coefficients`."""
        return self.basis @ cov @ self.basis.T if self._whitenings else cov

    def whiten(self, matrices: Mapping[int, Array]) -> dict[int, Array]:
        """Put (rows, columns) covariates into the form that the likelihood takes. An offset stays as it is."""
        designs = {}
        for position, matrix in matrices.items():
            change = self._whitenings[position]
            whitened = change.T @ matrix.T[: len(change)]
            if matrix.shape[1] > len(change):
                whitened = np.vstack([whitened, matrix[:, -1]])
            designs[position] = whitened[None]
        return designs


def _by_link(links: list[Link], method: Callable[[Link], Callable[[Array], Array]], values: Array) -> Array:
    """Apply a method of each link to its own entry along the last axis."""
    mapped = np.empty(np.shape(values))
    for number, link in enumerate(links):
        mapped[..., number] = method(link)(values[..., number])
    return mapped


def _require_free_for_covariates(family: Family, name: str, fixed: Mapping[str, float]) -> None:
    if name in fixed:
        raise DataError(f"{name} is fixed, so it cannot have covariates too.")
    if name == family.support.edge or name in family.thresholds:
        raise DataError(f"{name} bounds the support and cannot have covariates. Try {call('fit_groups()')}.")
