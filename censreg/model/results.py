"""The results of a maximum-likelihood fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults

from censreg.arguments import tail_levels
from censreg.errors import DataError
from censreg.families.distribution import Distribution
from censreg.families.links import IDENTITY
from censreg.inference.covariance import inverse_outer_product, unit_sandwich
from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.hypotheses import single_pvalues
from censreg.inference.intervals.base import Limits, Request
from censreg.inference.intervals.limits import confidence_limits, kept_limits, parameter_limits
from censreg.inference.keeping import kept
from censreg.inference.nesting import likelihood_ratio_test
from censreg.inference.resampling import bias_corrected_params, bootstrap_params
from censreg.model.base import ModelBase
from censreg.model.hypotheses import WaldTests
from censreg.model.modes import ModeResults, Modes, without
from censreg.model.prediction import NewRows, PredictionResults, life_at, new_designs, point_predictions, predicted_for
from censreg.model.report import Report
from censreg.model.shortcuts import ResultsShortcuts
from censreg.model.summary import estimates_table, fit_facts, fit_notes
from censreg.model.unobserved import FitPrediction
from censreg.numerics import Array, Seed


@lru_cache(maxsize=64)
def _labels(*names: str) -> pd.Index:
    """Index the parameters; building an index of text costs as much as a small fit."""
    return pd.Index(names)


class LifetimeResults(ResultsShortcuts, FitPrediction, WaldTests, GenericLikelihoodModelResults):  # type: ignore[misc]
    """A fitted model, with statsmodels' attributes and tests; get one from ``model.fit()``.

    Attributes
    ----------
    params, bse : Series
        Estimates and standard errors. A parameter with covariates is replaced by its coefficients.
    llf : float
        The log-likelihood, without combinatorial constants.
    aic, bic : float
        Akaike's and Schwarz's information criteria; smaller is better.
    nobs : int
        Units on test.
    """

    use_t = False

    def __init__(self, model: ModelBase, fit: Fit) -> None:
        self.model = model
        self._fit = fit
        self.cov_type = fit.cov_type
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.endog, self.exog, self.k_constant = model.endog, model.exog, model.k_constant
        self.converged = True
        self.mle_retvals = {"converged": True}
        self.mle_settings = {"optimizer": "newton"}
        self._cache: dict[str, object] = {}

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<{self.model.family.name} fit: {estimates}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @cached_property
    def params(self) -> pd.Series:
        """Estimates."""
        return pd.Series(self._fit.params[0], _labels(*self.model.exog_names).view(), copy=False)

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return pd.Series(self._fit.errors[0], self.params.index, copy=False)

    @cached_property
    def normalized_cov_params(self) -> Array:
        """Covariance of `params`, unlabelled."""
        return self._fit.params_cov[0]

    @property
    def scale(self) -> NoReturn:
        """Refuse, since statsmodels' factor on the covariance, always 1, would be taken for the scale parameter."""
        if "scale" in self.params.index:
            instead = "The scale parameter is results.params['scale']."
        elif "scale" in self.model.family.parameters:
            instead = "The scale parameter is results.predict(which='scale')."
        else:
            instead = "The parameters are in results.params."
        raise AttributeError(f"There is no results.scale. {instead}")

    @property
    def llf(self) -> float:
        """Log-likelihood."""
        return float(self._fit.llf[0])

    @property
    def df_modelwc(self) -> int:
        """Number of parameters estimated, as `aic` and `bic` count them."""
        return int(self.model.nparams)

    @property
    def aicc(self) -> float:
        """AIC with Hurvich and Tsai's small-sample correction, counting units; inf if they are too few."""
        k = self.df_modelwc
        return float(self.aic + 2 * k * (k + 1) / (self.nobs - k - 1)) if self.nobs > k + 1 else np.inf

    @property
    def tvalues(self) -> pd.Series:
        """Wald statistics for "= 0"; NaN for a parameter that cannot be zero, or that sits on a boundary."""
        testable = np.array([link is IDENTITY for link in self._fit.objective.links], dtype=bool)
        if (place := self._fit.boundary_place) is not None:
            testable[place] = False
        return self.params.where(testable) / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for "= 0", which agree with the default `conf_int`; NaN where `tvalues` is."""
        testable = self.tvalues.notna().to_numpy()
        matrix, pvalues = np.eye(len(testable))[testable], np.full(len(testable), np.nan)
        pvalues[testable] = kept(self, "pvalues", lambda: single_pvalues(self._fit, matrix, np.zeros(len(matrix))))
        return pd.Series(pvalues, self.params.index)

    @property
    def covjhj(self) -> Array:
        """Sandwich covariance over units."""
        return unit_sandwich(self._fit)

    @property
    def covjac(self) -> Array:
        """Inverse outer product of the units' scores."""
        return inverse_outer_product(self._fit)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        side: str = "two-sided",
        reps: int | None = None,
        rng: Seed = None,
        cols: Sequence[int | str] | None = None,
    ) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            The probability outside the interval, in all.
        method : {"auto", "exact", "calibrated", "profile", "log", "wald", "bootstrap", "percentile"}
            "auto" picks the best that applies: "exact" where there is a pivot, else "calibrated", and "log" for a
            large sample. "calibrated" is the profile likelihood's, corrected for the plan so that each tail holds its
            level. "log" is Wald's interval on each parameter's link scale, which most other software gives, and is
            too short with few failures. "bootstrap" (studentised) and "percentile" replay the plan. A threshold on
            the first failure, such as Pareto's sigma, never gets a Wald interval.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.
        reps : int, optional
            Replicates for the bootstraps (default 2,000), for "calibrated" (up to 2,000) and for a simulated pivot (up
            to 100,000).
        rng : int or Generator, optional
            Without it the two bootstraps use a fresh seed, and the other methods a fixed one.
        cols : sequence of int or str, optional
            Return these parameters alone, by place or by name.

        Returns
        -------
        DataFrame
            The lower and the upper limit, in columns 0 and 1 as in statsmodels.

        Examples
        --------
        >>> import censreg as cs
        >>> fluid = cs.datasets.load("fluid_progressive")
        >>> fit = cs.Weibull.from_formula("Progressive(time, removed) ~ 1", fluid).fit()
        >>> fit.conf_int().loc["shape"].round(1).tolist()
        [0.4, 1.5]
        """
        rows = slice(None) if cols is None else self._places_of(cols)
        request = Request(tail_levels(alpha, side), reps, rng)
        limits = kept_limits(self, method, request, lambda: parameter_limits(self._fit, method, request))
        return pd.DataFrame(limits.single()[rows], self.params.index[rows], copy=True)

    def _limits(self, estimands: Estimands, method: str, request: Request) -> Limits:
        return confidence_limits(self._fit, estimands, method, request)

    def _places_of(self, cols: Sequence[int | str]) -> list[int]:
        names = self.model.exog_names
        places: dict[int | str, int] = {place: place for place in range(-len(names), len(names))}
        places |= {name: place for place, name in enumerate(names)}
        wanted = [cols] if isinstance(cols, str | int) else list(cols)
        if not all(column in places for column in wanted):
            raise DataError(f"cols must hold names or places among {names}; got {cols!r}.")
        return [places[column] for column in wanted]

    def summary(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        title: str | None = None,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        **options: object,
    ) -> Report:
        """Summarise the family, the plan and the estimates.

        Parameters
        ----------
        alpha : float
            The probability outside each interval.
        method : str
            The intervals, as in `conf_int`. With "log" or "wald" the p-values are Wald's too, and else `pvalues`.
        title : str, optional
            In place of the default heading.
        yname : str, optional
            A name for the response.
        xname : sequence of str, optional
            Labels for the parameters.
        **options
            `side`, `reps` and `rng`, as in `conf_int`.

        Returns
        -------
        Report
            Print it, or read its `table`.

        Examples
        --------
        >>> import censreg as cs
        >>> summary = cs.Exponential([10, 20, 60]).fit().summary()
        >>> summary.table.loc["scale"].round(1).to_dict()
        {'estimate': 30.0, 'std err': 17.3, 'lower': 12.5, 'upper': 145.5}
        """
        limits = self.conf_int(alpha, method, **options)  # type: ignore[arg-type]
        tests = None
        if self._fit.likelihood.designs:
            by_wald = method in ("log", "wald")
            tests = self.tvalues, 2 * special.ndtr(-self.tvalues.abs()) if by_wald else self.pvalues
        table = estimates_table(self.params, self.bse, tests, limits, xname)
        side = str(options.get("side", "two-sided"))
        facts = fit_facts(self._fit, self.aic, self.bic, alpha, method, side)
        if yname is not None:
            facts = {"Response": yname, **facts}
        title = title or f"{self.model.family.name} maximum-likelihood fit"
        return Report(title, facts, table, fit_notes(self._fit))

    def compare_lr_test(
        self, restricted: LifetimeResults, *, method: str = "auto", reps: int = 199, rng: Seed = None
    ) -> tuple[float, float, int]:
        """Test a nested fit of the same data against this one, by the likelihood ratio.

        On a boundary the plain chi-square does not hold. A mixture against one component has a p-value from replays of
        the test. So has a limited failure population against its own family; in a large sample it is half the
        chi-square's.

        Parameters
        ----------
        restricted : LifetimeResults
            A special case of this model: with fewer terms, a parameter held, or a smaller family.
        method : {"auto", "asymptotic"}
            "auto" holds its level with few failures and, for one degree of freedom, agrees with the default interval.
            "asymptotic" is Wilks's chi-square, which then rejects too often.
        reps : int
            The replays, where they are needed. A mixture's least p-value is then 1 / (reps + 1).
        rng : int or Generator, optional
            Seeds them; by default a fixed seed is used.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.

        Examples
        --------
        >>> import censreg as cs
        >>> times = [10, 25, 31, 40, 44, 52]
        >>> statistic, pvalue, df = cs.Weibull(times).fit().compare_lr_test(cs.Exponential(times).fit())
        >>> round(pvalue, 3), df
        (0.062, 1)
        """
        if not isinstance(restricted, LifetimeResults):
            raise DataError(f"compare_lr_test takes another fit, as from model.fit(); got {type(restricted).__name__}.")
        return likelihood_ratio_test(self._fit, restricted._fit, method, reps, rng)

    def bootstrap(self, reps: int = 2000, *, rng: Seed = None, **statsmodels_options: object) -> pd.DataFrame:
        """Replay the test on the fitted model, and fit each replicate.

        Parameters
        ----------
        reps : int
            The number of replicates.
        rng : int or Generator, optional
            Seeds them.
        **statsmodels_options
            `nrep` is read as `reps`; `method`, `disp` and `store` change nothing.

        Returns
        -------
        DataFrame
            A row of estimates for each replicate; NaN where it has none. Called with any of statsmodels' options,
            it returns what statsmodels does: the mean, the standard deviation and the estimates, as arrays.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Weibull([10, 25, 31, 40, 44, 52]).fit().bootstrap(200, rng=1).shape
        (200, 2)
        """
        if unknown := set(statsmodels_options) - {"nrep", "method", "disp", "store"}:
            raise TypeError(f"bootstrap() got an unexpected keyword argument {min(unknown)!r}.")
        replicates = bootstrap_params(self._fit, statsmodels_options.get("nrep", reps), rng)  # type: ignore[arg-type]
        frame = pd.DataFrame(replicates, columns=self.model.exog_names)
        if statsmodels_options:
            return frame.mean().to_numpy(), frame.std(ddof=0).to_numpy(), replicates
        return frame

    def bias_corrected(self, reps: int = 10_000, *, rng: Seed = None) -> pd.Series:
        """Return the estimates less the bias that replaying the test shows.

        Parameters
        ----------
        reps : int
            The number of replicates.
        rng : int or Generator, optional
            Seeds them.

        Returns
        -------
        Series

        Examples
        --------
        With few failures the Weibull shape is overestimated:

        >>> import censreg as cs
        >>> fit = cs.Weibull([10, 25, 31, 40, 44, 52]).fit()
        >>> bool(fit.bias_corrected(1000, rng=1)["shape"] < fit.params["shape"])
        True
        """
        return pd.Series(bias_corrected_params(self._fit, reps, rng), self.params.index)

    def get_distribution(self, exog: NewRows = None) -> Distribution:
        """Return the fitted distribution.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            Covariates; the default is the rows fitted. A parameter with covariates has a value for each row.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([10, 20, 60]).fit().get_distribution()
        Exponential(scale=30)
        """
        objective = self._fit.objective
        return self._fit.distribution(new_designs(objective, exog)[0], life_at(objective, exog))

    @property
    def modes(self) -> Mapping[str, ModeResults]:
        """The fit of each competing mode, by its label: the life if that mode acted alone."""
        return Modes(self)

    def without(self, *modes: object) -> ModeResults:
        """Return the fit of the system with some modes designed out, and the others as they are.

        Parameters
        ----------
        *modes : label
            One or more modes.

        Returns
        -------
        ModeResults
            With `predict`, `get_prediction`, `get_distribution`, `plot` and `summary`.

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
        >>> fit.predict().round(1).tolist(), fit.without("seal").predict().round(1).tolist()
        ([30.0], [120.0])
        """
        return without(self, modes)

    def predict(
        self,
        exog: NewRows = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        *,
        transform: bool = True,
        mode: object = None,
        age: float | None = None,
    ) -> pd.Series:
        """Predict a quantity of the fitted distribution.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New covariates. The default is the rows fitted or, without covariates, a single row.
        which : str
            "mean", "median", a B life such as "B10", "quantile", "survival", "failure", "hazard",
            "cumulative_hazard", "remaining_life" (the mean further life of a survivor), or the name of a parameter.
        at : float or sequence of float, optional
            The times or, for "quantile", the fractions failed.
        transform : bool
            As in statsmodels: if False, `exog` holds the columns of the design, and the formula is not applied.
        mode : label, optional
            With competing modes a prediction is about the system. Given a mode, "incidence" is the chance of failing
            by it before `at`, and any other quantity is that of the mode acting alone.
        age : float, optional
            Predict for a unit that is known to have reached this age. `at`, and any life, are still ages.

        Returns
        -------
        Series
            One value for each row and each of `at`; NaN where a covariate is missing.

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Weibull(cs.Surv([10, 25, 31, 40, 40, 52], [1, 1, 1, 0, 0, 1])).fit()
        >>> fit.predict(which="B10").round(1).tolist()
        [14.9]
        >>> fit.predict(which="survival", at=[20, 40]).round(3).tolist()
        [0.822, 0.431]
        """
        predicted = predicted_for(self._fit.objective, exog, which, at, transform, mode=mode, age=age)
        return point_predictions(predicted, self._fit.beta[0])

    def get_prediction(
        self,
        exog: NewRows = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        *,
        transform: bool = True,
        mode: object = None,
        age: float | None = None,
    ) -> PredictionResults:
        """Predict a quantity, with its standard error and confidence limits.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New covariates. The default is the rows fitted or, without covariates, a single row.
        which : str
            The quantity, as in `predict`: "mean", "B10", "survival" and so on.
        at : float or sequence of float, optional
            The times or, for "quantile", the fractions failed.
        transform, mode, age
            As in `predict`.

        Returns
        -------
        PredictionResults
            With `predicted`, `se`, `conf_int()` and `summary_frame()`.

        Examples
        --------
        >>> import censreg as cs
        >>> b10 = cs.Exponential([10, 20, 60]).fit().get_prediction(which="B10")
        >>> b10.conf_int(0.1, side="lower")["lower"].round(2).tolist()
        [1.78]
        """
        return PredictionResults(
            self, predicted_for(self._fit.objective, exog, which, at, transform, mode=mode, age=age)
        )

    def remove_data(self) -> NoReturn:
        """Refuse, since intervals and saving need the data."""
        raise DataError(
            "These results need their data for intervals and for saving. Keep params and cov_params() instead."
        )

    def initialize(self, params: ArrayLike, model: ModelBase, **options: object) -> NoReturn:
        """Refuse, since results belong to the maximum of one model. For other values, use the model's `predict`."""
        raise NotImplementedError(
            "Results cannot be given other estimates. Use model.loglike(params) or model.predict(params)."
        )

    def get_nlfun(self, fun: object) -> NoReturn:
        """Refuse: statsmodels never implemented it. `get_prediction` gives functions of the parameters."""
        raise NotImplementedError(
            "statsmodels never implemented get_nlfun. Use get_prediction(), or apply your function to bootstrap()."
        )
