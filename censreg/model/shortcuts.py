"""Thin methods that lead from a model or a fit to the other analyses, which are imported when first needed."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from censreg.inference.fit import Fit
from censreg.model.base import ModelBase
from censreg.model.prediction import NewRows
from censreg.model.saveable import Saveable
from censreg.numerics import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censreg.model.bayesian.pooled import EmpiricalBayesResults
    from censreg.model.bayesian.posterior import Posterior


class BayesShortcuts(Saveable):
    """Methods of both a model and its results, since they need no maximum-likelihood estimate."""

    @property
    def _model(self) -> ModelBase:
        raise NotImplementedError

    def bayes(self, prior: object = None, *, draws: int = 20_000, rng: Seed = None) -> Posterior:
        """Compute the posterior distribution.

        Parameters
        ----------
        prior : dict or PowerGamma, optional
            Maps parameter names to scipy distributions, `priors.Flat()` or `priors.Reciprocal()`. Parameters left
            out get a weak default, which depends on the data and on how the test ended.
            In a family with S = exp(-H/theta), "theta" may stand in
            for the parameter of which it is a power.
        draws : int
            The least number of draws kept, where sampling is needed: with covariates, or three parameters.
        rng : int or Generator, optional
            Seeds that sampling.

        Returns
        -------
        Posterior

        Raises
        ------
        EstimationError
            If the posterior is improper, or cannot be computed well enough.
        DataError
            If the formula has `cluster()`, since a posterior takes all units to be independent.

        Examples
        --------
        >>> import censreg as cs
        >>> from scipy import stats
        >>> posterior = cs.Exponential([10, 20, 60]).bayes({"scale": stats.invgamma(3, scale=60)})
        >>> posterior.estimate().round(2).to_dict()
        {'scale': 26.45}
        """
        from censreg.model.bayesian.posterior import Posterior

        return Posterior(self._model, prior, draws=draws, rng=rng)

    def empirical_bayes(
        self,
        method: str | None = None,
        prior_shape: float | None = None,
        prior: object = None,
        *,
        hyperparams: Mapping[str, float] | None = None,
    ) -> EmpiricalBayesResults | Posterior:
        """Estimate an inverse-gamma prior for the theta of S = exp(-H/theta) from the data, and apply it.

        Parameters
        ----------
        method : {"hierarchical", "ml", "dey-kuo", "kuo-yiannoutsos", "plugin"}, optional
            The default is "hierarchical" with groups, and "ml" without. "plugin" is for a single sample.
        prior_shape : float, optional
            The shape of the inverse gamma, if known. A single sample and "dey-kuo" need it.
        prior : dict, optional
            Priors for the parameters that are neither pooled nor fixed.
        hyperparams : dict, optional
            The `shape` and `scale` of the inverse gamma, if both are known. Each group then has its own posterior.

        Returns
        -------
        EmpiricalBayesResults or SampleEmpiricalBayes
            Indexed by group or, without groups, by parameter.

        Examples
        --------
        Each lot's mean life, 3, 12 and 30 by itself, moves towards the others':

        >>> import censreg as cs
        >>> model = cs.Exponential([1, 2, 6, 4, 12, 20, 10, 20, 60], groups=list("aaabbbccc"))
        >>> pooled = model.empirical_bayes("ml").estimate()
        >>> bool(3 < pooled["a"] < pooled["b"] < pooled["c"] < 30)
        True
        """
        from censreg.model.bayesian.empirical_bayes import empirical_bayes

        return empirical_bayes(self._model, method, prior_shape, prior, hyperparams)


class ResultsShortcuts(BayesShortcuts):
    """Methods of a fit."""

    model: ModelBase
    _fit: Fit

    @property
    def _model(self) -> ModelBase:
        return self.model

    def goodness_of_fit(self, reps: int = 1000, *, rng: Seed = None) -> pd.DataFrame:
        """Test whether the family fits, with p-values from replays of the plan.

        Parameters
        ----------
        reps : int
            The number of tests replayed and fitted again.
        rng : int or Generator, optional
            Seeds them.

        Returns
        -------
        DataFrame
            A row for each test, with its `statistic`, its `pvalue`, and the `reps` that had an estimate.

        Examples
        --------
        >>> import censreg as cs
        >>> tests = cs.Weibull([10, 25, 31, 40, 44, 52]).fit().goodness_of_fit(200, rng=1)
        >>> list(tests.index)
        ['Kolmogorov-Smirnov', 'Cramer-von Mises', 'Anderson-Darling']
        """
        from censreg.checks.goodness import goodness_of_fit

        return goodness_of_fit(self._fit, reps, rng)

    def residuals(self, kind: str = "cox-snell") -> pd.DataFrame:
        """Return a residual for each row. A row with both failures and withdrawals gives two.

        Parameters
        ----------
        kind : {"cox-snell", "martingale", "deviance", "standardized"}
            A Cox-Snell residual is the fitted cumulative hazard, which is standard exponential if the model is right.

        Returns
        -------
        DataFrame
            With `time`, `failed`, `removed` and `residual`.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([10, 20, 60]).fit().residuals()["residual"].round(2).tolist()
        [0.33, 0.67, 2.0]
        """
        from censreg.checks.residuals import residuals

        return residuals(self._fit, kind)

    def plot(self, kind: str = "probability", *, ax: Axes | None = None, **options: object) -> Axes:
        """Draw the fit.

        Parameters
        ----------
        kind : {"probability", "survival", "hazard", "profile", "timeline"}
            The function of `censreg.plots` to call.
        ax : Axes, optional
            Where to draw; by default on a new figure.
        **options
            The other arguments of that function.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import censreg as cs
        >>> ax = cs.Weibull([10, 25, 31, 40, 44, 52]).fit().plot("survival")
        >>> ax.get_xlabel()
        'time'
        """
        from censreg.plots.fits import plot

        return plot(self, kind, ax=ax, **options)  # type: ignore[arg-type]

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        unit: str | None = None,
        alpha: float = 0.05,
        exog: NewRows = None,
        horizon: ArrayLike | None = None,
        warranty: float | None = None,
    ) -> None:
        """Write one self-contained web page, which also prints well.

        It opens with the B10 life and its lower bound, and with whether the failure rate rises. Then come the data, the
        plot, rival families, a check of fit, cautions, and the lines that repeat the analysis.

        Parameters
        ----------
        path : str or path
            A name that ends in .html. The file is written atomically.
        title : str, optional
            The heading.
        unit : str, optional
            The unit of time, such as "hours". By default it is taken from the name of the time column, if that has one.
        alpha : float
            The chance that a bound is wrong: 0.05 for 95% confidence.
        exog : DataFrame or dict, optional
            The conditions to report on, such as those of use; by default, those of the data.
        horizon : float or sequence of float, optional
            Also forecast the survivors' failures in this further time.
        warranty : float, optional
            Count the failures up to this age alone, as in `forecast`.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([10, 25, 31, 40, 44, 52]).fit().report("bench.html", unit="hours")
        >>> with open("bench.html", encoding="utf-8") as page:
        ...     "The B10 life is 3.547 hours." in page.read()
        True
        """
        from censreg.report.page import write_report

        write_report(self, path, title=title, unit=unit, alpha=alpha, exog=exog, horizon=horizon, warranty=warranty)  # type: ignore[arg-type]
