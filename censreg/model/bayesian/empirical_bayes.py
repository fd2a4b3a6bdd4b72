"""Empirical Bayes as users meet it: the choice between groups and one sample, and the result for one sample."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from censreg.bayes.priors.defaults import read_prior
from censreg.empirical.single import observed_prior, prior_scale
from censreg.errors import DataError
from censreg.model.base import ModelBase
from censreg.model.bayesian.pooled import EmpiricalBayesResults, pool_groups, prior_to_keep
from censreg.model.bayesian.posterior import Posterior


def empirical_bayes(
    model: ModelBase,
    method: str | None = None,
    prior_shape: float | None = None,
    prior: object = None,
    hyperparams: Mapping[str, float] | None = None,
) -> EmpiricalBayesResults | SampleEmpiricalBayes:
    """See `LifetimeModel.empirical_bayes`."""
    if model.groups is not None:
        return pool_groups(model, method, prior_shape, prior, hyperparams)
    if hyperparams is not None:
        raise DataError(
            "hyperparams= is the known prior of groups, and this model has no groups=. For one sample use "
            "bayes({'theta': scipy.stats.invgamma(shape, scale=scale)})."
        )
    return SampleEmpiricalBayes(model, method, prior_shape, prior)


class SampleEmpiricalBayes(Posterior):
    """The posterior of one sample under an estimated prior; get one from ``model.empirical_bayes()`` without groups.

    It has all the methods of a `Posterior`. Its intervals treat the prior as known, although that comes from the same
    data, so they are too short.

    Parameters
    ----------
    model : LifetimeModel
        Without groups.
    method : {"ml", "plugin"} or None
        How the scale of the inverse-gamma prior of theta is estimated. The two agree if theta is the only unknown.
    prior_shape : float
        The shape of that prior, which one sample cannot estimate.
    prior : dict or None
        The prior of the other parameter, if it is not fixed.

    References
    ----------
    Prakash, G. (2018). Empirical estimation based on progressive first failure censored generalized Pareto data.
    Afrika Statistika 13, 1683-1697.

    Examples
    --------
    >>> import censreg as cs
    >>> posterior = cs.Exponential([2, 5, 9, 24]).empirical_bayes(prior_shape=3)
    >>> posterior.estimate(cs.losses.Squared()).round(2).to_dict()
    {'scale': 11.67}
    """

    _title = "empirical Bayes posterior"

    def __init__(self, model: ModelBase, method: str | None, prior_shape: float | None, prior: object) -> None:
        given = read_prior(prior, model._objective)
        self._theta_prior = observed_prior(model._objective, method, prior_shape, given)
        self._arguments = {"method": method, "prior_shape": prior_shape, "prior": prior_to_keep(prior)}
        self._set_up(model, {**given, str(model.family.pooled): self._theta_prior})

    @property
    def hyperparams(self) -> pd.Series:
        """The `shape` and `scale` of the inverse-gamma prior of theta.

        A plug-in scale changes with the other parameter, which is taken at its posterior median.

        Returns
        -------
        Series
            `shape`, as given, and `scale`, as estimated.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([2, 5, 9, 24]).empirical_bayes(prior_shape=3).hyperparams.round(2).to_dict()
        {'shape': 3.0, 'scale': 30.0}
        """
        scale = prior_scale(self.model._objective, self._theta_prior, self._median)
        return pd.Series({"shape": self._theta_prior.shape, "scale": scale})

    def _median(self, name: str) -> float:
        return float(self._joint.parameter(name).quantile(0.5)[0])

    def _facts(self) -> dict[str, object]:
        shape, scale = self.hyperparams
        prior = f"inverse gamma, shape {shape:g}, scale {scale:.6g} by {self._arguments['method'] or 'ml'}"
        return {"Estimated prior": f"{prior}; intervals ignore its uncertainty", **super()._facts()}

    def _state(self) -> dict[str, object]:
        return dict(self._arguments)

    @classmethod
    def _restore(cls, model: ModelBase, state: Mapping[str, Any]) -> SampleEmpiricalBayes:
        return cls(model, state["method"], state["prior_shape"], state["prior"])
