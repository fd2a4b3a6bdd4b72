"""What statsmodels asks of a model: its names and counts, and the log-likelihood with its derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from censreg.data.inputs import Inputs
from censreg.errors import DataError
from censreg.families.base import Family
from censreg.likelihood.objective import Objective
from censreg.numerics import Array

Params = ArrayLike | Mapping[str, float]


class ModelBase(GenericLikelihoodModel):  # type: ignore[misc]
    """An `Objective` in the shape of a statsmodels model. `LifetimeModel` adds the ways to build and to fit one."""

    #: That of the class. A model with modes or steps has its own, which is built from it.
    family: Family

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.family = objective.family
        inputs = self._inputs
        self.scheme = objective.experiment.scheme
        self.fixed = dict(objective.fixed)
        self.groups = inputs.groups
        self.weights = inputs.weights
        if inputs.formula is not None:
            self.formula = inputs.formula.text
        times = next(iter(inputs.response.columns.values()))
        design = inputs.designs.get(self.family.parameters.index(self.family.regressed))
        super().__init__(times, None if design is None else design.matrix, hasconst=False)
        self.nparams = len(self.exog_names)  # statsmodels has just counted the columns of exog instead

    @property
    def _inputs(self) -> Inputs:
        return self._objective.observed.inputs

    def initialize(self) -> None:
        """Set the names and the counts that statsmodels reads. The constructor calls it.

        Examples
        --------
        >>> import censreg as cs
        >>> model = cs.Weibull([1, 2, 4])
        >>> model.initialize()
        >>> model.exog_names, model.df_resid
        (['shape', 'scale'], 1)
        """
        names = self._objective.names
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise DataError(f"A covariate called '{twice}' clashes with another parameter's name. Rename the column.")
        self.data.xnames = names
        self.data.ynames = next(iter(self._inputs.response.names.values()))
        units = self._objective.observed.units
        self.nobs = int(units) if units.is_integer() else units
        self.df_model = self._objective.likelihood.size - len(self._objective.likelihood.free)
        self.df_resid = self.nobs - len(names)

    def _read_params(self, params: Params) -> Array:
        """Put the user's values in the order of `exog_names`."""
        if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(self.exog_names):
            params = [params[name] for name in self.exog_names]
        expected = DataError(f"Expected one value for each of {self.exog_names}.")
        try:
            values = np.asarray(params, dtype=float)
        except (TypeError, ValueError):
            raise expected from None
        if values.shape != (self.nparams,):
            raise expected
        return values

    def loglike(self, params: Params) -> float:
        """Return the log-likelihood, without combinatorial constants.

        Parameters
        ----------
        params : array_like or dict
            A value for each of `exog_names`.

        Returns
        -------
        float
            -inf outside the parameter space.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([1, 2, 3]).loglike({"scale": 1})
        -6.0
        """
        return self._objective.loglike(self._read_params(params))

    def nloglike(self, params: Params) -> float:
        """Return minus the log-likelihood, as a minimiser takes it.

        Parameters
        ----------
        params : array_like or dict
            A value for each of `exog_names`.

        Returns
        -------
        float

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([1, 2, 3]).nloglike([1])
        6.0
        """
        return -self.loglike(params)

    def loglikeobs(self, params: Params) -> Array:
        """Return each row's share of the log-likelihood.

        Parameters
        ----------
        params : array_like or dict
            A value for each of `exog_names`.

        Returns
        -------
        ndarray
            One value for each row, with the survivors that the scheme adds to it, and an equal share of the
            factor for binomial removals.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([1, 2, 3]).loglikeobs([1]).round(6).tolist()
        [-1.0, -2.0, -3.0]
        """
        return self._objective.row_loglikes(self._read_params(params))

    def nloglikeobs(self, params: Params) -> Array:
        """Return minus each row's share of the log-likelihood.

        Parameters
        ----------
        params : array_like or dict
            A value for each of `exog_names`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([1, 2, 3]).nloglikeobs([1]).round(6).tolist()
        [1.0, 2.0, 3.0]
        """
        return -self.loglikeobs(params)

    def score_obs(self, params: Params) -> Array:
        """Return the gradient of each row's share of the log-likelihood.

        Parameters
        ----------
        params : array_like or dict
            A value for each of `exog_names`.

        Returns
        -------
        ndarray
            Of the shape (rows, parameters).

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([2, 3]).score_obs([1]).round(6).tolist()
        [[1.0], [2.0]]
        """
        return self._objective.row_scores(self._read_params(params))

    def score(self, params: Params) -> Array:
        """Return the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like or dict
            A value for each of `exog_names`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([1, 2, 3]).score([1]).round(6).tolist()
        [3.0]
        """
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Params) -> Array:
        """Return the second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array_like or dict
            A value for each of `exog_names`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([1, 2, 3]).hessian([2]).round(6).tolist()
        [[-0.75]]
        """
        return self._objective.hessian(self._read_params(params))

    def information(self, params: Params) -> Array:
        """Return the observed information, which is minus the Hessian.

        Parameters
        ----------
        params : array_like or dict
            A value for each of `exog_names`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([1, 2, 3]).information([2]).round(6).tolist()
        [[0.75]]
        """
        return -self.hessian(params)

    def hessian_factor(self, params: Params, scale: float | None = None, observed: bool = True) -> NoReturn:
        """Refuse: with several parameters the Hessian is not a weighted cross product of `exog`. Use `hessian`."""
        raise NotImplementedError(
            "The Hessian of a lifetime model is not a weighted cross product of exog. Use hessian(params)."
        )

    def expandparams(self, params: Params) -> NoReturn:
        """Refuse: parameters are held with ``fixed=``, and then are no part of `params`."""
        raise NotImplementedError(_HELD_BY_NAME)

    def reduceparams(self, params: Params) -> NoReturn:
        """Refuse: parameters are held with ``fixed=``, and then are no part of `params`."""
        raise NotImplementedError(_HELD_BY_NAME)


_HELD_BY_NAME = "Parameters are held with fixed={'shape': 2} when the model is built; model.fixed lists them."
