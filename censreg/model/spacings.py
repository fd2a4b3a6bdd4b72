"""The results of a fit by the product of spacings."""

from __future__ import annotations

import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import tail_levels
from censreg.families.distribution import Distribution
from censreg.inference.estimands import Estimands
from censreg.inference.intervals.base import Limits, Request
from censreg.inference.intervals.limits import parameter_limits
from censreg.inference.spacings import SpacingsFit
from censreg.model.base import ModelBase
from censreg.model.prediction import NewRows, PredictionResults, life_at, new_designs, point_predictions, predicted_for
from censreg.model.report import Report
from censreg.model.saveable import Saveable
from censreg.model.summary import estimates_table, level_text, model_facts
from censreg.numerics import Seed


class SpacingsResults(Saveable):
    """A model fitted by the product of spacings; get one from ``model.fit_spacings()``.

    Attributes
    ----------
    model : LifetimeModel
    params, bse : Series
        Estimates, and standard errors from the curvature of the log product of spacings.

    Examples
    --------
    >>> import censreg as cs
    >>> cs.Exponential([10, 20, 60]).fit_spacings().params.round(1).to_dict()
    {'scale': 38.7}
    """

    def __init__(self, model: ModelBase) -> None:
        self.model = model
        self._spacings = SpacingsFit.of_one_sample(model._objective)
        self._fit = self._spacings.fit
        self.params = pd.Series(self._fit.params[0], model.exog_names)
        self.bse = pd.Series(self._fit.errors[0], model.exog_names)

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<{self.model.family.name} fit by spacings: {estimates}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _limits(self, estimands: Estimands, method: str, request: Request) -> Limits:
        return self._spacings.confidence_limits(estimands, method, request)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Weibull([10, 25, 31, 40, 44, 52]).fit_spacings().cov_params().shape
        (2, 2)
        """
        return pd.DataFrame(self._fit.params_cov[0], self.params.index, self.params.index)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        side: str = "two-sided",
        reps: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            The probability outside the interval, in all.
        method : {"auto", "log", "wald", "profile", "bootstrap", "percentile"}
            "auto" is the likelihood's best interval, which does not depend on the point estimate; if the likelihood has
            no maximum, it is "profile", widened. The others are as in `LifetimeResults.conf_int`, with the spacings
            in the likelihood's place. Papers mostly report "wald" or "log".
        side, reps, rng
            As in `LifetimeResults.conf_int`.

        Returns
        -------
        DataFrame
            The lower and the upper limit, in columns 0 and 1 as in statsmodels.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([10, 20, 60]).fit_spacings().conf_int().loc["scale"].round(1).tolist()
        [12.5, 145.5]
        """
        request = Request(tail_levels(alpha, side), reps, rng)
        limits = self._spacings.limits(lambda fit, name: parameter_limits(fit, name, request), method)
        return pd.DataFrame(limits.single(), self.params.index)

    def summary(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        side: str = "two-sided",
        reps: int | None = None,
        rng: Seed = None,
    ) -> Report:
        """Summarise the family, the plan and the estimates.

        Parameters
        ----------
        alpha, method, side, reps, rng
            As in `conf_int`.

        Returns
        -------
        Report
            Print it, or read its `table`.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([10, 20, 60]).fit_spacings().summary().table.columns.tolist()
        ['estimate', 'std err', 'lower', 'upper']
        """
        limits = self.conf_int(alpha, method, side=side, reps=reps, rng=rng)
        facts = model_facts(self.model._objective)
        facts["Log product of spacings"] = f"{self._fit.lifetime_llf[0]:.4f}"
        facts["Intervals"] = f"{level_text(alpha, side)}, {self._spacings.describe(method)}"
        table = estimates_table(self.params, self.bse, None, limits, None)
        return Report(f"{self.model.family.name} fit by the product of spacings", facts, table)

    def predict(
        self, exog: NewRows = None, which: str = "mean", at: ArrayLike | None = None, *, age: float | None = None
    ) -> pd.Series:
        """Predict a quantity of the fitted distribution.

        Parameters
        ----------
        exog, which, at, age
            As in `LifetimeResults.predict`.

        Returns
        -------
        Series

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([10, 20, 60]).fit_spacings().predict(which="B10").round(1).tolist()
        [4.1]
        """
        return point_predictions(predicted_for(self.model._objective, exog, which, at, age=age), self._fit.beta[0])

    def get_prediction(
        self, exog: NewRows = None, which: str = "mean", at: ArrayLike | None = None, *, age: float | None = None
    ) -> PredictionResults:
        """Predict a quantity, with its standard error and confidence limits.

        Parameters
        ----------
        exog, which, at, age
            As in `LifetimeResults.predict`.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> import censreg as cs
        >>> b10 = cs.Exponential([10, 20, 60]).fit_spacings().get_prediction(which="B10")
        >>> b10.conf_int().round(2).iloc[0].tolist()
        [1.31, 15.33]
        """
        return PredictionResults(self, predicted_for(self.model._objective, exog, which, at, age=age))

    def get_distribution(self, exog: NewRows = None) -> Distribution:
        """Return the fitted distribution.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            Covariates; the default is the rows fitted.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([10, 20, 60]).fit_spacings().get_distribution().median().round(1).tolist()
        26.8
        """
        objective = self.model._objective
        return self._fit.distribution(new_designs(objective, exog)[0], life_at(objective, exog))
