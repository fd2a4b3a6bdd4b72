"""The results of empirical Bayes for groups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censreg.arguments import tail_levels
from censreg.bayes.losses import Absolute, Loss, read_loss, warn_of_missing_estimates
from censreg.bayes.priors.defaults import with_frozen_laws
from censreg.empirical.each_group import limited_estimates
from censreg.empirical.groups import Groups, name_groups, shared_prior
from censreg.empirical.hyperparameters import read_estimator, read_known_prior
from censreg.empirical.intervals import INTERVALS, group_limits, read_interval, with_open_side
from censreg.empirical.pooling import pool
from censreg.errors import DataError, Remedy, warn
from censreg.families.quantities import Quantity, check_which
from censreg.model.base import ModelBase
from censreg.model.bayesian.pooled_summary import AskedInterval, clipped, quantity_label, summarise
from censreg.model.report import Report
from censreg.model.saveable import Saveable
from censreg.numerics import Array, Seed, quiet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_LOG = 708  # of a normal floating-point number
_MOST_GROUPS_SHOWN_UNASKED = 200


class EmpiricalBayesResults(Saveable):
    """Each group's life, with strength borrowed from the other groups; get one from ``model.empirical_bayes()``.

    Group i has the survival function exp(-H(t) / theta_i), and the theta_i follow one inverse-gamma prior.

    Methods report `which`: "theta", a parameter such as "scale", "mean", "median", a B life such as "B10", or with
    `at` one of "quantile", "survival", "failure", "hazard", "cumulative_hazard" and "remaining_life". The default is
    "theta", or "scale" where theta has no unit, as when a Weibull shape is unknown.

    Parameters
    ----------
    model : LifetimeModel
        With groups.
    method, prior_shape, prior, hyperparams : optional
        As for `LifetimeModel.empirical_bayes`.

    Attributes
    ----------
    model : LifetimeModel
    method : str
        How the prior was estimated, or "known".

    Examples
    --------
    >>> import censreg as cs
    >>> model = cs.Exponential([2, 5, 9, 11, 24, 40, 3, 4, 16], groups=list("AAABBBCCC"))
    >>> model.empirical_bayes()
    <Exponential empirical Bayes (hierarchical) for 3 groups>
    """

    def __init__(
        self,
        model: ModelBase,
        method: str | None = None,
        prior_shape: float | None = None,
        prior: object = None,
        hyperparams: Mapping[str, float] | None = None,
    ) -> None:
        self._groups = Groups.observed(model._objective)
        if hyperparams is None:
            estimator = read_estimator(method, prior_shape, len(self._groups.labels))
        else:
            estimator = read_known_prior(hyperparams, method, prior_shape)
        self._pooling = pool(self._groups, estimator, shared_prior(model._objective, prior))
        self._prior = prior_to_keep(prior)
        self.model = model
        self.method = estimator.name

    @property
    @quiet
    def hyperparams(self) -> pd.Series:
        """The `shape` and `scale` of the inverse-gamma prior of theta.

        For "hierarchical" they are the posterior mode of their logs. A parameter that the groups share is taken at
        its posterior median.

        Returns
        -------
        Series
            `shape` and `scale`. The larger the shape, the more alike the groups; under complete pooling both are inf.

        Examples
        --------
        >>> import censreg as cs
        >>> model = cs.Exponential([2, 5, 9, 11, 24, 40, 3, 4, 16], groups=list("AAABBBCCC"))
        >>> model.empirical_bayes("ml").hyperparams.round(1).to_dict()
        {'shape': 6.9, 'scale': 74.8}
        """
        shape, log_scale = self._pooling.estimated_prior()
        if shape < np.inf and abs(log_scale) > _LARGEST_LOG:
            warn(f"The prior's scale, exp({log_scale:.6g}), is beyond floating point in this unit of time.")
        return pd.Series([shape, np.exp(log_scale)], ["shape", "scale"], name="hyperparams")

    def estimate(self, loss: Loss | None = None, which: str | None = None, at: float | None = None) -> pd.Series:
        """Return each group's pooled estimate.

        Parameters
        ----------
        loss : loss from `censreg.losses`, optional
            Gives the Bayes estimate under that loss. The default is the posterior median, moved where need be into the
            group's own 60% interval, so that a bad lot stays bad and lies inside `conf_int`. Under a known prior it
            is the plain median.
        which : str, optional
            "theta", a parameter, "mean", "median", a B life such as "B10", or with `at` one of "quantile",
            "survival", "failure", "hazard", "cumulative_hazard" and "remaining_life". The default is "theta". That is
            scale ** shape for the Weibull, so an unknown shape leaves it without a unit to average in; the default is
            then "scale", and theta is estimated at the shape's posterior median.
        at : float, optional
            The time or, for "quantile", the fraction failed.

        Returns
        -------
        Series
            Indexed by group.

        Examples
        --------
        >>> import censreg as cs
        >>> pooled = cs.Exponential([2, 5, 9, 11, 24, 40, 3, 4, 16], groups=list("AAABBBCCC")).empirical_bayes()
        >>> pooled.estimate(which="survival", at=5).round(2).to_dict()
        {'A': 0.52, 'B': 0.79, 'C': 0.59}
        >>> pooled.estimate(cs.losses.Absolute(), "B10").round(2).to_dict()
        {'A': 0.81, 'B': 2.21, 'C': 0.99}
        """
        quantity = self._quantity(which, at)
        if loss is not None:
            estimates = self._pooling.estimates(read_loss(loss), quantity)
            warn_of_missing_estimates(loss, self._groups.labels, estimates)
        elif self._interval_name(None, quantity) == "each-group":
            estimates = limited_estimates(self._pooling, Absolute(), quantity)
        else:
            estimates = self._pooling.estimates(Absolute(), quantity)
        return pd.Series(estimates, self._index, name=quantity_label(quantity))

    def var(self, which: str | None = None, at: float | None = None) -> pd.Series:
        """Return each group's posterior variance.

        Only the method "hierarchical" allows for the prior being estimated.

        Parameters
        ----------
        which : str, optional
            "theta", a parameter, or a quantity as in `estimate`.
        at : float, optional
            The time or, for "quantile", the fraction failed.

        Returns
        -------
        Series
            Indexed by group; inf where the variance does not exist.

        Examples
        --------
        >>> import censreg as cs
        >>> pooled = cs.Exponential([2, 5, 9, 11, 24, 40, 3, 4, 16], groups=list("AAABBBCCC")).empirical_bayes()
        >>> pooled.var("survival", at=5).round(3).to_dict()
        {'A': 0.032, 'B': 0.009, 'C': 0.025}
        """
        quantity = self._quantity(which, at, power=2)
        return pd.Series(self._pooling.variances(quantity), self._index, name=quantity_label(quantity))

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        reps: int = 1000,
        rng: Seed = None,
        *,
        which: str | None = None,
        at: float | None = None,
        side: str = "two-sided",
    ) -> pd.DataFrame:
        """Return each group's interval.

        Parameters
        ----------
        alpha : float
            The total probability outside the interval.
        method : str, optional
            "each-group", the default, holds its level for every group, however unusual. "hierarchical" integrates
            over the prior, however that was estimated. It is shorter, and holds on average over the groups, but
            seldom for a bad lot; it is the default under a known prior, and for a parameter that the groups share.
            "naive" takes `hyperparams` for the truth. "laird-louis", "bias-corrected-1", "bias-corrected-2",
            "conditional" and "morris" correct it by the bootstrap; they need a failure in every group, and all but
            the first need the family's other parameters fixed.
        reps : int
            The number of bootstrap replicates.
        rng : int or Generator, optional
            Their seed.
        which : str, optional
            "theta", a parameter, or a quantity as in `estimate`.
        at : float, optional
            The time or, for "quantile", the fraction failed.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.

        Returns
        -------
        DataFrame
            `lower` and `upper`, indexed by group. A limit that does not exist is NaN, with a warning.

        References
        ----------
        Choi, D.-W. (1997). Parametric empirical Bayes estimators with item-censored data. Journal of Statistical
        Theory & Methods 8, 261-270.

        Examples
        --------
        >>> import censreg as cs
        >>> pooled = cs.Exponential([2, 5, 9, 11, 24, 40, 3, 4, 16], groups=list("AAABBBCCC")).empirical_bayes()
        >>> pooled.conf_int(0.10, which="B10").loc["A"].round(2).to_dict()
        {'lower': 0.31, 'upper': 1.77}
        """
        levels = tail_levels(alpha, side)
        quantity = self._quantity(which, at)
        method = self._interval_name(method, quantity)
        shared = self._pooling.shared
        if shared is not None and self._pooling.is_shared(quantity):
            if method != "hierarchical":
                raise DataError(
                    f"The groups share {which}, so its interval comes from {Remedy(method='hierarchical')} alone."
                )
            limits = np.tile(with_open_side(shared.quantile(levels), quantity, side), (len(self._groups.labels), 1))
        else:
            if INTERVALS[method].bootstrap:
                what = f"{Remedy(method=method)} replays each test to its last failure, so it"
                self._groups.require_failures(what, instead="'each-group' or 'hierarchical'")
            limits = group_limits(self._pooling, method, quantity, alpha, reps, rng, side)
        self._warn_of_interval(method, limits)
        return pd.DataFrame(limits, self._index, ["lower", "upper"])

    def predict_new_group(
        self, alpha: float = 0.05, method: str | None = None, *, which: str | None = None, at: float | None = None
    ) -> pd.Series:
        """Predict `which` for one more group of the same kind, which has not been tested.

        Parameters
        ----------
        alpha : float
            The total probability outside the interval.
        method : {"hierarchical", "naive"}, optional
            The default integrates over the prior; "naive" takes `hyperparams` for the truth.
        which : str, optional
            "theta", a parameter, or a quantity as in `estimate`. The mean of "survival" is the chance that one unit
            of the new group outlives `at`.
        at : float, optional
            The time or, for "quantile", the fraction failed.

        Returns
        -------
        Series
            `median`, `mean`, `lower` and `upper`. The mean of theta is infinite if the prior's shape may be below 1.

        Examples
        --------
        >>> import censreg as cs
        >>> pooled = cs.Exponential([2, 5, 9, 11, 24, 40, 3, 4, 16], groups=list("AAABBBCCC")).empirical_bayes()
        >>> pooled.predict_new_group(0.10, which="survival", at=5).round(2).to_dict()
        {'median': 0.67, 'mean': 0.62, 'lower': 0.06, 'upper': 0.99}
        """
        quantity = self._quantity(which, at)
        tail_levels(alpha)
        method = read_interval("method", method, ("hierarchical", "naive"))
        if self._pooling.is_shared(quantity):
            raise DataError(f"A new group has the same {which} as the others. Use conf_int(which={which!r}).")
        integrated = method == "hierarchical"
        predictive = self._pooling.for_quantiles(quantity, integrated, new=True)
        limits = predictive.limits(alpha)
        mean = self._pooling.for_means(quantity, integrated, new=True).mean()
        self._warn_of_interval(method, limits)
        values = np.concatenate([predictive.quantile(0.5), mean, limits[0]])
        return pd.Series(values, ["median", "mean", "lower", "upper"], name=quantity_label(quantity))

    def summary(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        reps: int = 1000,
        rng: Seed = None,
        *,
        which: str | None = None,
        at: float | None = None,
        side: str = "two-sided",
    ) -> Report:
        """Tabulate each group's failures, own estimate, pooled mean and median, shrinkage and interval.

        A group that the others predict badly is flagged. With the default interval the median is that of `estimate`,
        and the mean is limited in the same way.

        Parameters
        ----------
        alpha : float
            The total probability outside the interval.
        method : str, optional
            The interval, as in `conf_int`.
        reps : int
            The number of replicates of a bootstrap interval.
        rng : int or Generator, optional
            Their seed.
        which : str, optional
            As in `estimate`.
        at : float, optional
            The time or, for "quantile", the fraction failed.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.

        Returns
        -------
        Report
            Print it, or read the numbers in its `table`.

        Examples
        --------
        >>> import censreg as cs
        >>> pooled = cs.Exponential([2, 5, 9, 11, 24, 40, 3, 4, 16], groups=list("AAABBBCCC")).empirical_bayes()
        >>> pooled.summary().table.loc["B", ["own", "median", "shrinkage"]].round(1).to_dict()
        {'own': 25.0, 'median': 21.0, 'shrinkage': 0.4}
        """
        quantity = self._quantity(which, at)
        if self._pooling.is_shared(quantity):
            raise DataError(
                f"The groups share {which}, which the head of every summary shows. Leave out {Remedy(which=...)}."
            )
        limits = self.conf_int(alpha, method, reps, rng, which=which, at=at, side=side)
        asked = AskedInterval(self._interval_name(method, quantity), alpha, side, reps)
        return summarise(self.model._objective, self._pooling, quantity, limits, asked)

    def plot(self, alpha: float = 0.05, method: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw a forest plot of each group's own estimate, pooled median and interval.

        A group that the others predict badly is flagged.

        Parameters
        ----------
        alpha : float
            The total probability outside the interval.
        method : str, optional
            The interval, as in `conf_int`.
        ax : Axes, optional
            Where to draw; by default, in a new figure.
        **options
            `which`, `at`, `side`, `reps` and `rng`, as in `summary`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import censreg as cs
        >>> from matplotlib.figure import Figure
        >>> pooled = cs.Exponential([2, 5, 9, 11, 24, 40, 3, 4, 16], groups=list("AAABBBCCC")).empirical_bayes()
        >>> pooled.plot(0.10, which="B10", ax=Figure().subplots()).get_xlabel()
        'B10'
        """
        from censreg.plots.forest import forest

        return forest(self, alpha, method, ax=ax, **options)

    def __repr__(self) -> str:
        return f"<{self.model.family.name} empirical Bayes ({self.method}) for {len(self._groups.labels)} groups>"

    def _repr_html_(self) -> str:
        # A notebook shows this unasked, so it must stay quick and short.
        if len(self._groups.labels) > _MOST_GROUPS_SHOWN_UNASKED:
            return self.hyperparams.to_frame().to_html()
        return self.summary().as_html()

    @property
    def _index(self) -> pd.Index:
        """A copy of the groups' labels, which the user may rename."""
        return self._groups.labels.copy()

    def _interval_name(self, method: str | None, quantity: Quantity | None) -> str:
        """Check the name of an interval. The posterior's is the default only where no estimated prior can mislead."""
        if method is not None:
            return read_interval("method", method)
        prior_is_known = self._pooling.estimator.known_scale is not None
        return "hierarchical" if prior_is_known or self._pooling.is_shared(quantity) else "each-group"

    def _quantity(self, which: str | None, at: float | None, power: int = 1) -> Quantity | None:
        """Check `which` and `at`, for a result in that `power` of their unit; None stands for theta."""
        family, fixed = self.model.family, self.model.fixed
        which = default_which(self) if which is None else which
        check_which(which, ("theta", *family.parameters))
        if which == "theta":
            if at is not None:
                raise DataError(
                    f"{Remedy(which='theta')} takes no `at`; did you mean {Remedy(which='survival')} or 'quantile'?"
                )
            if self._pooling.theta_overflows(power):
                raise DataError(
                    f"In this unit of time theta is beyond floating point. Ask for {Remedy(which=family.pooled)}, or "
                    "choose a unit that brings the times near 1."
                )
            return None
        if which in fixed:
            raise DataError(f"{which} is fixed at {fixed[which]:g}, so there is nothing to estimate.")
        quantity = Quantity(family, which, at)
        if quantity.at is not None and quantity.at.ndim:
            raise DataError("`at` must be one number, since the result has a row for each group. Call once for each.")
        return quantity

    def _warn_of_interval(self, method: str, limits: Array) -> None:
        missing = np.isnan(limits[:, 0]) | np.isnan(limits[:, 1])
        if missing.any():
            where = name_groups(self._groups.labels, missing)
            problem = f"lacks a limit, shown as NaN, for {where}: {INTERVALS[method].why_missing}"
        elif method == "naive" and self._pooling.is_complete:
            problem = "is far too short: under complete pooling it takes the pooled theta for exact"
        else:
            return
        warn(f"The {method} interval {problem}. Use {Remedy(method='each-group')} or 'hierarchical'.")


def pool_groups(
    model: ModelBase,
    method: str | None,
    prior_shape: float | None,
    prior: object,
    hyperparams: Mapping[str, float] | None,
) -> EmpiricalBayesResults:
    """Pool the groups for the first time, which unlike opening a saved result warns of a doubtful prior."""
    results = EmpiricalBayesResults(model, method, prior_shape, prior, hyperparams)
    if results._pooling.shape_was_clipped:
        warn(clipped())
    return results


def default_which(results: EmpiricalBayesResults) -> str:
    """Return what is estimated unless the user says: theta or, where that cannot be read, the pooled parameter."""
    pooling = results._pooling
    if pooling.theta_has_no_unit or pooling.theta_overflows():
        return str(results.model.family.pooled)
    return "theta"


def prior_to_keep(prior: object) -> object:
    """Return the argument `prior` in a form that can be saved, and that the user's later changes do not reach."""
    return with_frozen_laws(dict(prior)) if isinstance(prior, Mapping) else prior


def pooled_state(results: EmpiricalBayesResults) -> dict[str, object]:
    """Return what a record holds beside the model: the arguments, from which the rest is computed again."""
    estimator = results._pooling.estimator
    if estimator.known_scale is None:
        return {"method": results.method, "prior_shape": estimator.known_shape, "prior": results._prior}
    known = {"shape": estimator.known_shape, "scale": estimator.known_scale}
    return {"method": None, "prior_shape": None, "prior": results._prior, "hyperparams": known}


def restore_pooled(model: ModelBase, state: Mapping[str, Any]) -> EmpiricalBayesResults:
    """Undo `pooled_state`."""
    return EmpiricalBayesResults(model, state["method"], state["prior_shape"], state["prior"], state.get("hyperparams"))
