"""The fit of some of a system's competing modes: one by itself, or those that remain when others are designed out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import one_of, tail_levels
from censreg.data.modes import label_of
from censreg.errors import DataError, Remedy
from censreg.families.composite.base import Part
from censreg.families.composite.competing import Competing
from censreg.families.distribution import Distribution
from censreg.inference.estimands import Coefficients, Estimands, Predicted
from censreg.inference.intervals.base import Limits, Request
from censreg.inference.intervals.limits import describe_method
from censreg.likelihood.searches.modes import factorises, mode_likelihood
from censreg.model.base import ModelBase
from censreg.model.forecasts import Forecasts
from censreg.model.prediction import (
    HasFit,
    NewRows,
    PredictionResults,
    life_at,
    new_designs,
    point_predictions,
    predicted_for,
)
from censreg.model.report import Report
from censreg.model.summary import estimates_table, level_text, model_facts, model_notes
from censreg.numerics import Seed, quiet
from censreg.prediction.forecasts.fleet import Fleet
from censreg.prediction.forecasts.forecast import Forecast, from_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SystemResults(HasFit, Protocol):
    """The fit of the whole system."""

    model: ModelBase


def _system_of(results: SystemResults) -> Competing:
    family = results._fit.family
    if not isinstance(family, Competing):
        raise DataError(f"This model has no modes of failure. Build it with {Remedy(modes=...)}.")
    return family


class Modes(Mapping[str, "ModeResults"]):
    """Each mode's fit by its label; empty for a model without modes. A numeric code may be given as a number."""

    def __init__(self, results: SystemResults) -> None:
        self._results = results
        self._labels = results._fit.family.modes

    def __getitem__(self, mode: object) -> ModeResults:
        if label_of(mode) not in self._labels:
            known = (
                f"The modes are {list(self._labels)}"
                if self._labels
                else f"The model was built without {Remedy(modes=...)}"
            )
            raise KeyError(f"There is no mode {mode!r}. {known}.")
        return ModeResults(self._results, (label_of(mode),), alone=True)

    def __iter__(self) -> Iterator[str]:
        return iter(self._labels)

    def __len__(self) -> int:
        return len(self._labels)

    def __repr__(self) -> str:
        return repr(dict(self))


def without(results: SystemResults, modes: Sequence[object]) -> ModeResults:
    """See `LifetimeResults.without`."""
    labels = _system_of(results).modes
    listed = [mode for given in modes for mode in (given if isinstance(given, list | tuple | set) else [given])]
    removed = {one_of("A mode", label_of(mode), labels) for mode in listed}
    if not 0 < len(removed) < len(labels):
        raise DataError(f"Name at least one of the modes {list(labels)}, and leave at least one.")
    return ModeResults(results, tuple(label for label in labels if label not in removed), alone=False)


class ModeResults(Forecasts):
    """Some modes of a fitted system; get them from ``results.modes[label]`` or ``results.without(label)``.

    The estimates and the intervals are those of the whole fit, so they allow for masked causes and for the plan.

    Attributes
    ----------
    params, bse : Series
        Those of one mode go by its family's own names, such as "shape".
    llf : float
        These modes' share of the log-likelihood. It is NaN if masked causes, intervals or cutoffs tie them to the rest.
    model : LifetimeModel
        That of the whole system.

    Examples
    --------
    >>> import censreg as cs
    >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
    >>> fit.modes["seal"].params.round(1).to_dict()
    {'scale': 40.0}
    """

    def __init__(self, results: SystemResults, labels: tuple[str, ...], alone: bool) -> None:
        self.model = results.model
        self._results, self._labels, self._alone = results, labels, alone
        self._fit = fit = results._fit
        system = _system_of(results)
        self._part = system.parts[system.modes.index(labels[0])] if alone else system.among(labels)
        self._places = fit.likelihood.places_of(self._part.positions)
        names = [fit.objective.names[place].removeprefix(self._part.prefix) for place in self._places]
        self.params = pd.Series(fit.params[0, self._places], names)
        self.bse = pd.Series(fit.errors[0, self._places], names)

    def __reduce__(self) -> tuple[object, ...]:
        return ModeResults, (self._results, self._labels, self._alone)

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<{self._title}: {estimates}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _limits(self, estimands: Estimands, method: str, request: Request) -> Limits:
        return self._results._limits(estimands, method, request)

    def _forecasts(self, fleets: Sequence[Fleet], levels: Sequence[float], rng: np.random.Generator) -> list[Forecast]:
        if fleets[0].mode is not None:
            raise DataError(
                f"{Remedy(mode=...)} counts one mode's failures while all modes act, so ask the whole fit for that."
            )
        return from_fit(self._fit, [replace(fleet, life=self._part) for fleet in fleets], levels, rng)

    @property
    def _title(self) -> str:
        if self._alone:
            return f"{self._part.family.name} fit of the mode {self._labels[0]}"
        return f"System without {self._designed_out}"

    @property
    def _designed_out(self) -> str:
        return ", ".join(label for label in self._fit.family.modes if label not in self._labels)

    @cached_property
    @quiet
    def llf(self) -> float:
        """These modes' share of the log-likelihood."""
        likelihood, system = self._fit.likelihood, _system_of(self._results)
        if not factorises(likelihood.counts):
            return np.nan
        total = 0.0
        for number in map(system.modes.index, self._labels):
            beta = self._fit.beta[:, likelihood.places_of(system.parts[number].positions)]
            total += float(mode_likelihood(likelihood, number).value(beta)[0])
        return total

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
        >>> fit.modes["gear"].cov_params().round(0).to_dict()
        {'scale': {'scale': 14400.0}}
        """
        cov = self._fit.params_cov[0][np.ix_(self._places, self._places)]
        return pd.DataFrame(cov, self.params.index, self.params.index)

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
        alpha, method, side, reps, rng
            As in `LifetimeResults.conf_int`.

        Returns
        -------
        DataFrame
            The lower and the upper limit, in columns 0 and 1 as in statsmodels.

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
        >>> fit.modes["seal"].conf_int(method="log").loc["scale"].round(1).tolist()
        [12.9, 124.0]
        """
        request = Request(tail_levels(alpha, side), reps, rng)
        limits = self._limits(Coefficients(self._fit.objective, self._places), method, request)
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
        """Summarise the data and these modes' estimates.

        Parameters
        ----------
        alpha, method, side, reps, rng
            As in `conf_int`.

        Returns
        -------
        Report

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
        >>> fit.without("seal").summary().title
        'System without seal'
        """
        limits = self.conf_int(alpha, method, side=side, reps=reps, rng=rng)
        family = self._part.family
        facts = model_facts(self._fit.objective) | {"Family": family.name, "Survival": f"S(t) = {family.survival_text}"}
        facts["Intervals"] = f"{level_text(alpha, side)}, {describe_method(self._fit, method)}"
        table = estimates_table(self.params, self.bse, None, limits, None)
        return Report(self._title, facts, table, model_notes(self._fit.objective))

    def _predicted(self, exog: NewRows, which: str, at: ArrayLike | None, mode: object, age: float | None) -> Predicted:
        return predicted_for(self._fit.objective, exog, which, at, mode=mode, age=age, part=self._part)

    def predict(
        self,
        exog: NewRows = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        *,
        mode: object = None,
        age: float | None = None,
    ) -> pd.Series:
        """Predict a quantity of the life under these modes alone.

        Parameters
        ----------
        exog, which, at, mode, age
            As in `LifetimeResults.predict`.

        Returns
        -------
        Series

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
        >>> fit.without("seal").predict(which="B10").round(1).tolist()
        [12.6]
        """
        return point_predictions(self._predicted(exog, which, at, mode, age), self._fit.beta[0])

    def get_prediction(
        self,
        exog: NewRows = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        *,
        mode: object = None,
        age: float | None = None,
    ) -> PredictionResults:
        """Predict a quantity, with its standard error and confidence limits.

        Parameters
        ----------
        exog, which, at, mode, age
            As in `LifetimeResults.predict`.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
        >>> fit.without("seal").get_prediction().se.round(1).tolist()
        [120.0]
        """
        return PredictionResults(self, self._predicted(exog, which, at, mode, age))

    def get_distribution(self, exog: NewRows = None) -> Distribution:
        """Return the fitted distribution of the life under these modes alone.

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
        >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
        >>> fit.modes["seal"].get_distribution()
        Exponential(scale=40)
        """
        objective = self._fit.objective
        return self._fit.distribution(new_designs(objective, exog)[0], life_at(objective, exog, self._part))

    def plot(self, kind: str = "probability", *, ax: Axes | None = None, **options: object) -> Axes:
        """Draw the fit of these modes, with the other modes' failures as survivors.

        Parameters
        ----------
        kind : {"probability", "survival", "hazard"}
        ax, **options
            As in `LifetimeResults.plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import censreg as cs
        >>> fit = cs.Exponential([10, 20, 30, 60], modes=["seal", "gear", "seal", "seal"]).fit()
        >>> fit.modes["seal"].plot("survival").get_xlabel()
        'time'
        """
        from censreg.plots.fits import plot

        return plot(self, one_of("kind", kind, ("probability", "survival", "hazard")), ax=ax, **options)


class ModeChoice(NamedTuple):
    """Some modes of a system: the part of its family that they make up, their labels, and a name for them."""

    part: Part
    labels: tuple[str, ...]
    name: str


def choice_of(results: ModeResults) -> ModeChoice:
    """Return the modes that some results are about."""
    name = results._labels[0] if results._alone else f"system without {results._designed_out}"
    return ModeChoice(results._part, results._labels, name)
