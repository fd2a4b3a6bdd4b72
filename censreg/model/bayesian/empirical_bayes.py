"""Empirical Bayes as users meet it: the choice between groups and one sample, and the result for one sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import one_of
from censreg.bayes.joint import JointPosterior
from censreg.bayes.losses import Loss
from censreg.bayes.priors.defaults import read_prior
from censreg.empirical.single import observed_prior, prior_scale
from censreg.errors import DataError
from censreg.model.base import ModelBase
from censreg.model.bayesian.asked import Which
from censreg.model.bayesian.pooled import EmpiricalBayesResults, pool_groups, prior_to_keep
from censreg.model.bayesian.posterior import Posterior
from censreg.model.prediction import NewRows
from censreg.model.report import Report, facts_of
from censreg.numerics import Array, Seed
from censreg.prediction.laws import INTERVALS
from censreg.schemes import Scheme

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The default estimate stays within the default interval that leaves out this much, as that of a pooled group does.
_ESTIMATE_ALPHA = 0.4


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

    It has all the methods of a `Posterior`. The estimated prior comes from the same data, so limits that took it as
    known would count them twice. Default limits, predictions, forecasts and the plot therefore give theta the default
    prior of `bayes` instead. The estimated prior is behind `estimate`, `var`, `pdf` and `sample`, and behind the
    paper's intervals, which are asked for by name: "equal-tailed" and "hpd".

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

    def estimate(
        self,
        loss: Loss | None = None,
        which: Which = None,
        at: ArrayLike | None = None,
        *,
        exog: NewRows = None,
        approximation: str | None = None,
        mode: object = None,
        age: float | None = None,
    ) -> pd.Series:
        """Return empirical Bayes estimates of the parameters, or of a function of them.

        Parameters
        ----------
        loss : Loss, optional
            From `censreg.losses`. By default the estimate is the posterior median, moved where need be into the
            default 60% interval.
        which, at, exog, approximation, mode, age : optional
            As in `Posterior.estimate`.

        Returns
        -------
        Series

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([2, 5, 9, 24]).empirical_bayes(prior_shape=3).estimate().round(2).to_dict()
        {'scale': 10.5}
        """
        estimates = super().estimate(loss, which, at, exog=exog, approximation=approximation, mode=mode, age=age)
        if loss is not None:
            return estimates
        limits = self.conf_int(_ESTIMATE_ALPHA, which=which, at=at, exog=exog, mode=mode, age=age)
        return estimates.clip(limits["lower"].to_numpy(), limits["upper"].to_numpy())

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        which: Which = None,
        at: ArrayLike | None = None,
        *,
        exog: NewRows = None,
        side: str = "two-sided",
        mode: object = None,
        age: float | None = None,
    ) -> pd.DataFrame:
        """Return intervals of the parameters, or of a function of them.

        Parameters
        ----------
        alpha : float
            The probability outside the interval.
        method : {"auto", "equal-tailed", "hpd"}
            "auto" uses the data once. The other two are the paper's, which take the estimated prior as known and
            cover less often than they say.
        which, at, exog, side, mode, age : optional
            As in `Posterior.conf_int`.

        Returns
        -------
        DataFrame
            With the columns `lower` and `upper`.

        Examples
        --------
        >>> import censreg as cs
        >>> result = cs.Exponential([2, 5, 9, 24]).empirical_bayes(prior_shape=3)
        >>> result.conf_int().loc["scale"].round(1).tolist()
        [4.6, 36.7]
        >>> result.conf_int(method="equal-tailed").loc["scale"].round(1).tolist()
        [5.4, 24.9]
        """
        posterior, method = self._behind(method)
        return posterior.conf_int(alpha, method, which, at, exog=exog, side=side, mode=mode, age=age)

    def summary(self, alpha: float = 0.05, method: str = "auto", *, side: str = "two-sided") -> Report:
        """Summarise the model, the estimated prior, and each parameter's estimates and interval.

        Parameters
        ----------
        alpha, method, side : optional
            As in `conf_int`.

        Returns
        -------
        Report
            Print it. Its `table` has the columns `mean`, `sd`, `median`, `lower` and `upper`. Under "auto", `median`
            is the default estimate, and `sd`, like the limits, uses the data once.

        Examples
        --------
        >>> import censreg as cs
        >>> summary = cs.Exponential([2, 5, 9, 24]).empirical_bayes(prior_shape=3).summary()
        >>> summary.table.loc["scale"].round(1).to_dict()
        {'mean': 11.7, 'sd': 9.4, 'median': 10.5, 'lower': 4.6, 'upper': 36.7}
        """
        posterior, tails = self._behind(method)
        published = super().summary(alpha, tails, side=side)
        facts = facts_of(published)
        if method != "auto":
            intervals = f"{facts['Intervals']}, taking the estimated prior as known"
            return Report(published.title, facts | {"Intervals": intervals}, published.table, published.notes)
        once = posterior.summary(alpha, tails, side=side)
        table = once.table.assign(mean=published.table["mean"], median=self.estimate())
        intervals = f"{facts['Intervals']}; they and sd use the data once, without the estimated prior"
        notes = list(dict.fromkeys([*published.notes, *once.notes]))
        return Report(published.title, facts | {"Intervals": intervals}, table, notes)

    def predict_removed(
        self, alpha: float = 0.05, method: str = "auto", horizon: float | None = None, *, side: str = "two-sided"
    ) -> pd.DataFrame:
        """Predict when each withdrawn unit would have failed.

        Parameters
        ----------
        alpha, method : optional
            As in `conf_int`. The method decides the posterior behind every column.
        horizon, side : optional
            As in `Posterior.predict_removed`.

        Returns
        -------
        DataFrame
            As from `Posterior.predict_removed`.

        Examples
        --------
        >>> import censreg as cs
        >>> result = cs.Exponential(cs.Progressive([10, 20, 30], [0, 0, 3])).empirical_bayes(prior_shape=3)
        >>> result.predict_removed()["mean"].round(1).tolist()
        [55.0, 92.5, 167.5]
        """
        posterior, method = self._behind(method)
        return posterior.predict_removed(alpha, method, horizon, side=side)

    def predict_future(
        self,
        scheme: Scheme,
        alpha: float = 0.05,
        method: str = "auto",
        horizon: float | None = None,
        *,
        side: str = "two-sided",
        exog: NewRows = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Predict the failures of a new test.

        Parameters
        ----------
        scheme : Scheme
            The new test's plan; ``Complete(n=1)`` is one new unit.
        alpha, method : optional
            As in `conf_int`. The method decides the posterior behind every column.
        horizon, side, exog, rng : optional
            As in `Posterior.predict_future`.

        Returns
        -------
        DataFrame
            As from `Posterior.predict_future`.

        Examples
        --------
        >>> import censreg as cs
        >>> result = cs.Exponential(cs.Progressive([10, 20, 30], [0, 0, 3])).empirical_bayes(prior_shape=3)
        >>> result.predict_future(cs.schemes.TypeII(n=5, failures=2))["median"].round(1).tolist()
        [7.8, 21.1]
        """
        posterior, method = self._behind(method)
        return posterior.predict_future(scheme, alpha, method, horizon, side=side, exog=exog, rng=rng)

    def plot(self, parameter: str | None = None, *, ax: Axes | Sequence[Axes] | None = None) -> Axes | Array:
        """Draw, for each parameter, the posterior behind the default interval.

        Parameters
        ----------
        parameter, ax : optional
            As in `Posterior.plot`.

        Returns
        -------
        Axes, or an array of them for several parameters

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([2, 5, 9, 24]).empirical_bayes(prior_shape=3).plot().get_xlabel()
        'scale'
        """
        return self._plain(self._joint_for_limits).plot(parameter, ax=ax)

    @cached_property
    def _joint_for_limits(self) -> JointPosterior:
        """The posterior that uses the data once: theta has the default prior, and the rest keep theirs."""
        given = {name: prior for name, prior in self._joint.given.items() if name != self.model.family.pooled}
        return JointPosterior.of_one_sample(self.model._objective, given)

    def _behind(self, method: str) -> tuple[Posterior, str]:
        """Return the plain posterior from which `method` takes its limits, and that posterior's name for them."""
        if one_of("method", method, ("auto", *INTERVALS)) == "auto":
            return self._plain(self._joint_for_limits), "equal-tailed"
        return self._plain(self._joint), method

    def _plain(self, joint: JointPosterior) -> Posterior:
        posterior = Posterior.__new__(Posterior)
        posterior._hold(self.model, joint)
        return posterior

    def _median(self, name: str) -> float:
        return float(self._joint.parameter(name).quantile(0.5)[0])

    def _facts(self) -> dict[str, object]:
        shape, scale = self.hyperparams
        prior = f"inverse gamma, shape {shape:g}, scale {scale:.6g} by {self._arguments['method'] or 'ml'}"
        return {"Estimated prior": prior, **super()._facts()}

    def _state(self) -> dict[str, object]:
        return dict(self._arguments)

    @classmethod
    def _restore(cls, model: ModelBase, state: Mapping[str, Any]) -> SampleEmpiricalBayes:
        return cls(model, state["method"], state["prior_shape"], state["prior"])
