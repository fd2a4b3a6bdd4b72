"""The methods by which posteriors and fits predict failures that were not seen."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from censreg.errors import DataError, spelt
from censreg.inference.fit import Fit
from censreg.likelihood.likelihood import Designs
from censreg.likelihood.objective import Objective
from censreg.model.base import ModelBase
from censreg.model.forecasts import Forecasts
from censreg.model.prediction import NewRows, new_designs
from censreg.numerics import Seed
from censreg.prediction.calibrated import CalibratedSource
from censreg.prediction.distribution import PredictiveDistribution
from censreg.prediction.forecasts.fleet import Fleet
from censreg.prediction.forecasts.forecast import Forecast, from_fit
from censreg.prediction.sources import Source
from censreg.prediction.tables import Columns, Prediction
from censreg.schemes import Scheme


def _new_test_covariates(objective: Objective, exog: NewRows) -> Designs:
    """Return the one whitened row of covariates of a new test; empty if the model has none."""
    if not objective.likelihood.designs:
        return {}
    if exog is not None:
        designs, index = new_designs(objective, exog)
        if len(index) == 1 and not any(np.isnan(design).any() for design in designs.values()):
            return designs
    raise DataError(
        f"The model has covariates, so give the new test's as {spelt('exog=', '--given')}, one complete row."
    )


class PosteriorPrediction(Forecasts):
    """Prediction by averaging over a posterior."""

    model: ModelBase

    @property
    def _source(self) -> Source:
        """The posterior's engine."""
        raise NotImplementedError

    def predict_removed(
        self,
        alpha: float = 0.05,
        method: str = "equal-tailed",
        horizon: float | None = None,
        *,
        side: str = "two-sided",
    ) -> pd.DataFrame:
        """Predict when each withdrawn unit would have failed.

        Parameters
        ----------
        alpha : float
            The probability outside the interval: 0.05 for 95%.
        method : {"equal-tailed", "hpd"}
            "hpd" is the shortest interval.
        horizon : float, optional
            Report the mean of min(time, horizon), which exists even where the mean does not.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.

        Returns
        -------
        DataFrame
            A row for each withdrawn unit, with `stage` (the place of the withdrawal's row in time order, from 1),
            `rank` (among the units withdrawn there), `median`, `mean`, `lower` and `upper`; and `group`, if the model
            has groups. Times run from the start of the test. A mean that does not exist is inf.

        Examples
        --------
        Three units were withdrawn at the third failure:

        >>> import censreg as cs
        >>> posterior = cs.Exponential(cs.Progressive([10, 20, 30], [0, 0, 3])).bayes()
        >>> posterior.predict_removed()["mean"].round(1).tolist()
        [55.0, 92.5, 167.5]
        """
        return Prediction(self.model._objective, self._source).removed(Columns(alpha, method, side, horizon))

    def predict_future(
        self,
        scheme: Scheme,
        alpha: float = 0.05,
        method: str = "equal-tailed",
        horizon: float | None = None,
        *,
        side: str = "two-sided",
        exog: NewRows = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Predict the failures of a new test.

        A time limit that ends the test is ignored: each row is the time of that failure if the test runs on to it.

        Parameters
        ----------
        scheme : Scheme
            The new test's plan; ``Complete(n=1)`` is one new unit.
        alpha : float
            The probability outside the interval: 0.05 for 95%.
        method : {"equal-tailed", "hpd"}
            "hpd" is the shortest interval.
        horizon : float, optional
            Report the mean of min(time, horizon), which exists even where the mean does not.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.
        exog : DataFrame or dict, optional
            The new test's one row of covariates, if the model has any.
        rng : int or Generator, optional
            Plans whose withdrawals are random, or depend on the clock, are simulated; by default from a fixed seed.

        Returns
        -------
        DataFrame
            A row for each failure, with `rank`, `median`, `mean`, `lower` and `upper`. A mean that does not exist is
            inf.

        Examples
        --------
        The first two failures among five new units:

        >>> import censreg as cs
        >>> posterior = cs.Exponential(cs.Progressive([10, 20, 30], [0, 0, 3])).bayes()
        >>> table = posterior.predict_future(cs.schemes.TypeII(n=5, failures=2))
        >>> table["median"].round(1).tolist()
        [7.8, 21.1]
        """
        designs = _new_test_covariates(self.model._objective, exog)
        prediction = Prediction(self.model._objective, self._source)
        return prediction.future(scheme, designs, Columns(alpha, method, side, horizon), rng)

    def predictive(
        self,
        rank: int = 1,
        *,
        stage: int | None = None,
        group: Hashable = None,
        scheme: Scheme | None = None,
        exog: NewRows = None,
        rng: Seed = None,
    ) -> PredictiveDistribution:
        """Return the distribution of one predicted failure.

        Give `stage` for a row of `predict_removed`, or `scheme` for a row of `predict_future`.

        Parameters
        ----------
        rank : int
            1 for the earliest failure among the units withdrawn at `stage`, or of the new test.
        stage : int, optional
            The place of the withdrawal's row in time order, from 1.
        group : label, optional
            The test to which `stage` belongs, if the model has groups.
        scheme : Scheme, optional
            The plan of a new test.
        exog : DataFrame or dict, optional
            The new test's one row of covariates, if the model has any.
        rng : int or Generator, optional
            Plans whose withdrawals are random, or depend on the clock, are simulated; by default from a fixed seed.

        Returns
        -------
        PredictiveDistribution
            With `pdf`, `cdf`, `sf` and `ppf`.

        Examples
        --------
        The chance that one new unit outlives 150:

        >>> import censreg as cs
        >>> posterior = cs.Exponential(cs.Progressive([10, 20, 30], [0, 0, 3])).bayes()
        >>> life = posterior.predictive(scheme=cs.schemes.Complete(n=1))
        >>> print(round(life.sf(150), 3))
        0.125
        """
        prediction = Prediction(self.model._objective, self._source)
        if stage is not None and scheme is None:
            return prediction.one_removed(rank, stage, group)
        if scheme is not None and stage is None:
            return prediction.one_future(rank, scheme, _new_test_covariates(self.model._objective, exog), rng)
        raise DataError("Give either stage=, for a withdrawn unit, or scheme=, for a new test.")


class FitPrediction(Forecasts):
    """Prediction from an ML fit, calibrated by replaying the test."""

    _fit: Fit

    def _forecasts(self, fleets: Sequence[Fleet], levels: Sequence[float], rng: np.random.Generator) -> list[Forecast]:
        return from_fit(self._fit, fleets, levels, rng)

    def predict_removed(
        self,
        alpha: float = 0.05,
        method: str = "equal-tailed",
        horizon: float | None = None,
        *,
        side: str = "two-sided",
        reps: int = 2000,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Predict when each withdrawn unit would have failed, with intervals calibrated by replaying the test.

        Parameters
        ----------
        alpha : float
            The probability outside the interval: 0.05 for 95%.
        method : {"equal-tailed", "hpd"}
            "hpd" is the shortest interval.
        horizon : float, optional
            Report the mean of min(time, horizon), which exists even where the mean does not.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.
        reps : int
            The number of tests replayed.
        rng : int or Generator, optional
            By default a fixed seed is used.

        Returns
        -------
        DataFrame
            A row for each withdrawn unit, with `stage` (the place of the withdrawal's row in time order, from 1),
            `rank` (among the units withdrawn there), `median`, `mean`, `lower` and `upper`; and `group`, if the model
            has groups. Times run from the start of the test. The mean is that of the fitted distribution.

        Examples
        --------
        Three units were withdrawn at the third failure:

        >>> import censreg as cs
        >>> fit = cs.Exponential(cs.Progressive([10, 20, 30], [0, 0, 3])).fit()
        >>> fit.predict_removed()["mean"].round(1).tolist()
        [46.7, 71.7, 121.7]
        """
        prediction = Prediction(self._fit.objective, CalibratedSource(self._fit, reps, rng))
        return prediction.removed(Columns(alpha, method, side, horizon))

    def predict_future(
        self,
        scheme: Scheme,
        alpha: float = 0.05,
        method: str = "equal-tailed",
        horizon: float | None = None,
        *,
        side: str = "two-sided",
        exog: NewRows = None,
        reps: int = 2000,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Predict the failures of a new test, with intervals calibrated by replaying the observed one.

        A time limit that ends the test is ignored: each row is the time of that failure if the test runs on to it.

        Parameters
        ----------
        scheme : Scheme
            The new test's plan; ``Complete(n=1)`` is one new unit.
        alpha : float
            The probability outside the interval: 0.05 for 95%.
        method : {"equal-tailed", "hpd"}
            "hpd" is the shortest interval.
        horizon : float, optional
            Report the mean of min(time, horizon), which exists even where the mean does not.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.
        exog : DataFrame or dict, optional
            The new test's one row of covariates, if the model has any.
        reps : int
            The number of tests replayed.
        rng : int or Generator, optional
            By default a fixed seed is used.

        Returns
        -------
        DataFrame
            A row for each failure, with `rank`, `median`, `mean`, `lower` and `upper`. The mean is that of the fitted
            distribution or, if the new test has to be simulated, of the simulated failures.

        Examples
        --------
        The first two failures among five new units:

        >>> import censreg as cs
        >>> fit = cs.Exponential(cs.Progressive([10, 20, 30], [0, 0, 3])).fit()
        >>> fit.predict_future(cs.schemes.TypeII(n=5, failures=2))["mean"].round(1).tolist()
        [10.0, 22.5]
        """
        designs = _new_test_covariates(self._fit.objective, exog)
        prediction = Prediction(self._fit.objective, CalibratedSource(self._fit, reps, rng))
        return prediction.future(scheme, designs, Columns(alpha, method, side, horizon), rng)
