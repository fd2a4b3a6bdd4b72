"""The posterior distribution as users meet it, whatever the engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import one_of, whole_number
from censreg.bayes.approximations import APPROXIMATIONS
from censreg.bayes.engines.sampler import IMPORTANCE_SAMPLING, MCMC, Chain
from censreg.bayes.joint import DEFAULT_DRAWS, JointPosterior
from censreg.bayes.losses import Loss, read_loss
from censreg.bayes.priors.defaults import Given, read_prior
from censreg.bayes.summaries import Laws, density_at
from censreg.errors import DataError, call
from censreg.families.quantities import QUANTITIES, is_b_life
from censreg.limits import check_limit, check_memory
from censreg.model.base import ModelBase
from censreg.model.bayesian.asked import Which, approximated, asked_laws
from censreg.model.prediction import NewRows
from censreg.model.report import Report
from censreg.model.saveable import Saveable
from censreg.model.summary import level_text, model_facts, model_notes
from censreg.model.unobserved import PosteriorPrediction
from censreg.numerics import Array, Seed
from censreg.prediction.forecasts.fleet import Fleet
from censreg.prediction.forecasts.forecast import Forecast, from_draws
from censreg.prediction.sources import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Posterior = TypeVar("_Posterior", bound="Posterior")

_DRAWS_FOR_A_FORECAST = 20_000


def _clusters_ignored() -> str:
    return (
        "The formula has cluster(), but a posterior treats all units as independent, so its intervals are too short "
        f"if units in a cluster are alike. For intervals that allow for clusters use {call('fit()')}. If the clusters "
        "do not differ, leave cluster() out."
    )


class Posterior(Saveable, PosteriorPrediction):
    """The posterior distribution of a model's parameters; get one from ``model.bayes(prior)``.

    Attributes
    ----------
    model : LifetimeModel
    engine : str
        "closed form (conjugate)", "quadrature", "importance sampling" or "emcee".

    Examples
    --------
    >>> import censreg as cs
    >>> cs.Weibull(cs.Surv([5, 8, 12, 20], [1, 1, 1, 0])).bayes()
    <Weibull posterior of shape, scale, by quadrature>
    """

    _title = "posterior"

    def __init__(self, model: ModelBase, prior: object = None, *, draws: int = DEFAULT_DRAWS, rng: Seed = None) -> None:
        draws = whole_number("draws", draws)
        check_limit("posterior draws", draws, "Ask for fewer.")
        if model._inputs.clusters is not None:
            raise DataError(_clusters_ignored())
        self._set_up(model, read_prior(prior, model._objective), draws, rng)

    def _set_up(self, model: ModelBase, given: Given, draws: int = DEFAULT_DRAWS, rng: Seed = None) -> None:
        self._hold(model, JointPosterior.of_one_sample(model._objective, given, draws=draws, rng=rng))

    def _hold(self, model: ModelBase, joint: JointPosterior) -> None:
        self.model = model
        self.engine = joint.engine.name
        self._joint = joint

    @property
    def _joint_for_limits(self) -> JointPosterior:
        """The posterior behind predictions and forecasts, which empirical Bayes replaces."""
        return self._joint

    @property
    def _source(self) -> Source:
        return self._joint_for_limits.engine

    def _forecasts(self, fleets: Sequence[Fleet], levels: Sequence[float], rng: np.random.Generator) -> list[Forecast]:
        engine = self._joint_for_limits.engine
        return from_draws(engine.likelihood, engine.sample(_DRAWS_FOR_A_FORECAST, rng), fleets, levels, rng)

    def __repr__(self) -> str:
        return f"<{self.model.family.name} {self._title} of {', '.join(self.model.exog_names)}, by {self.engine}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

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
        """Return Bayes estimates of the parameters, or of a function of them.

        Parameters
        ----------
        loss : Loss, optional
            From `censreg.losses`. The default, `Absolute()`, gives the posterior median, and `Squared()` the mean.
        which : str or callable, optional
            One parameter; a quantity as in `LifetimeResults.predict`, such as "survival", "hazard", "quantile", "B10"
            or "mean"; "theta", for S = exp(-H/theta); or a vectorised function that takes the family's parameters by
            name. By default, every parameter.
        at : float or sequence of float, optional
            The times or, for "quantile", the fractions failed.
        exog : DataFrame or dict, optional
            Covariates at which to evaluate `which`. By default, those of the data.
        approximation : {"lindley", "tierney-kadane"}, optional
            Give that classical approximation, on the parameters' own scale, in place of the exact estimate. It is NaN,
            with a warning, where it breaks down. The removal probability `p` keeps its exact estimate.
        mode : label, optional
            The mode of failure that `which` is about, as in `LifetimeResults.predict`.
        age : float, optional
            The age that the unit is known to have reached, as there.

        Returns
        -------
        Series
            inf where an expectation that the estimate needs does not exist; with a warning, unless it is a mean.

        Examples
        --------
        >>> import censreg as cs
        >>> posterior = cs.Exponential([2.0, 3.0, 7.0]).bayes()
        >>> posterior.estimate().round(3).to_dict()
        {'scale': 4.488}
        >>> posterior.estimate(which="B10").round(3).to_dict()
        {'B10': 0.473}
        >>> mean = cs.losses.Squared()
        >>> posterior.estimate(mean, which="survival", at=[4, 12]).round(3).tolist()
        [0.422, 0.125]
        >>> posterior.estimate(mean, approximation="lindley").round(3).to_dict()
        {'scale': 5.333}
        """
        if isinstance(loss, str) and (loss in (*self.model.exog_names, *QUANTITIES) or is_b_life(loss)):
            raise DataError(f"The first argument is the loss, from censreg.losses. Write which={loss!r}.")
        if isinstance(loss, str) and loss in APPROXIMATIONS:
            raise DataError(f"The first argument is the loss, from censreg.losses. Write approximation={loss!r}.")
        exact = self._laws(which, at, exog, mode, age)
        if approximation is None:
            return exact.estimates(read_loss(loss))
        joint = approximated(self._joint, approximation)
        return asked_laws(joint, which, at, exog, mode, age).approximate_estimates(
            read_loss(loss), exact, joint.engine.name
        )

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "equal-tailed",
        which: Which = None,
        at: ArrayLike | None = None,
        *,
        exog: NewRows = None,
        side: str = "two-sided",
        mode: object = None,
        age: float | None = None,
    ) -> pd.DataFrame:
        """Return credible intervals of the parameters, or of a function of them.

        Parameters
        ----------
        alpha : float
            The probability outside the interval.
        method : {"equal-tailed", "hpd"}
            "hpd" is the shortest interval.
        which : str or callable, optional
            One parameter; a quantity such as "survival", "hazard", "quantile", "B10" or "mean"; or a vectorised
            function that takes the family's parameters by name. By default, every parameter.
        at : float or sequence of float, optional
            The times or, for "quantile", the fractions failed.
        exog : DataFrame or dict, optional
            Covariates at which to evaluate `which`. By default, those of the data.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.
        mode : label, optional
            The mode of failure that `which` is about, as in `LifetimeResults.predict`.
        age : float, optional
            The age that the unit is known to have reached, as there.

        Returns
        -------
        DataFrame
            With the columns `lower` and `upper`.

        Examples
        --------
        >>> import censreg as cs
        >>> posterior = cs.Exponential([2.0, 3.0, 7.0]).bayes()
        >>> posterior.conf_int(0.1).loc["scale"].round(2).tolist()
        [1.91, 14.68]
        >>> posterior.conf_int(0.1, which="B10").loc["B10"].round(2).tolist()
        [0.2, 1.55]
        """
        return self._laws(which, at, exog, mode, age).intervals(alpha, method, side)

    def var(
        self,
        which: Which = None,
        at: ArrayLike | None = None,
        *,
        exog: NewRows = None,
        mode: object = None,
        age: float | None = None,
    ) -> pd.Series:
        """Return the posterior variances of the parameters, or of a function of them.

        Parameters
        ----------
        which, at, exog, mode, age : optional
            As in `estimate`. By default, every parameter.

        Returns
        -------
        Series
            inf where the variance does not exist.

        Examples
        --------
        The posterior of theta is inverse gamma, with the shape 4 + 3 and the scale 6 + 62:

        >>> import censreg as cs
        >>> from scipy import stats
        >>> posterior = cs.Weibull([2, 3, 7], fixed={"shape": 2}).bayes({"theta": stats.invgamma(4, scale=6)})
        >>> posterior.var(which="theta").round(2).to_dict()
        {'theta': 25.69}
        """
        return self._laws(which, at, exog, mode, age).variances()

    def pdf(
        self,
        x: ArrayLike,
        which: Which = None,
        at: float | None = None,
        *,
        exog: NewRows = None,
        mode: object = None,
        age: float | None = None,
    ) -> Array:
        """Return the marginal posterior density of one parameter, or of one function of the parameters.

        Parameters
        ----------
        x : float or array_like
            The values at which to evaluate it.
        which, at, exog, mode, age : optional
            As in `estimate`, for a single quantity. `which` may be left out if the model has one parameter.

        Returns
        -------
        float or ndarray
            In the shape of `x`. For a sampled posterior it is a kernel estimate.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([2.0, 3.0, 7.0]).bayes().pdf([2, 4, 8]).round(4).tolist()
        [0.1339, 0.168, 0.0471]
        """
        try:
            values = np.asarray(x, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"x must be numbers, as in pdf([1, 2], which='scale'); got {x!r}.") from None
        check_limit("posterior functions", values.size, "Ask for fewer values of x.")
        asked = self._laws(which, at, exog, mode, age)
        if len(asked.laws) != 1:
            remedy = "Name it with which=" if which is None else "Give one value of `at`, and one row of `exog`"
            raise DataError(f"pdf gives the density of one quantity, and this asks for {len(asked.laws)}. {remedy}.")
        (law,) = asked.laws
        density = np.full(values.shape, np.nan) if law is None else density_at(law, values.ravel())
        return density.reshape(values.shape)[()]

    def summary(self, alpha: float = 0.05, method: str = "equal-tailed", *, side: str = "two-sided") -> Report:
        """Summarise the model, the priors, the engine and each parameter's posterior.

        Parameters
        ----------
        alpha : float
            The probability outside each interval.
        method : {"equal-tailed", "hpd"}
            "hpd" is the shortest interval.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a lower bound, and leaves the upper one at the end of the range.

        Returns
        -------
        Report
            Print it. Its `table` has the columns `mean`, `sd`, `median`, `lower` and `upper` and, if the posterior was
            sampled, `ess` and `r_hat`. Its `notes` say where a moment does not exist, or is made by a far tail.

        Examples
        --------
        >>> import censreg as cs
        >>> summary = cs.Exponential([2.0, 3.0, 7.0]).bayes().summary()
        >>> summary.table.loc["scale"].round(2).to_dict()
        {'mean': 6.0, 'sd': 6.0, 'median': 4.49, 'lower': 1.66, 'upper': 19.4}
        """
        joint = self._joint
        table, notes = self._laws(None, None, None).summary(alpha, method, side)
        notes = [*model_notes(self._joint.objective), *notes]
        if joint.chain is not None:
            table = table.join(self.diagnostics.round({"ess": 0, "r_hat": 3}))
        if joint.fault is not None:
            notes.insert(0, joint.fault)
        if self.model._inputs.clusters is not None:  # an earlier release saved it
            notes.append(_clusters_ignored())
        facts = model_facts(joint.objective)
        facts |= {f"Prior of {name}": text for name, text in joint.prior_texts.items()}
        facts |= self._facts()
        facts["Intervals"] = f"{level_text(alpha, side)}, {method}" if side == "two-sided" else level_text(alpha, side)
        return Report(f"{self.model.family.name} {self._title}", facts, table, notes)

    def _facts(self) -> dict[str, object]:
        return dict(self._joint.engine.facts())

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The accuracy of the computation, with a row for each lifetime parameter.

        If the posterior was sampled, the columns are the effective sample size `ess` and the split `r_hat`. Else the
        one column is the quadrature's relative `error`, which is zero for a closed form.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.Exponential([2.0, 3.0, 7.0]).bayes().diagnostics["error"].to_dict()
        {'scale': 0.0}
        """
        return pd.DataFrame(self._joint.diagnostics, list(self._joint.priors))

    def sample(self, size: int = 1000, rng: Seed = None) -> pd.DataFrame:
        """Draw from the posterior. One that was sampled draws from its stored chain.

        Parameters
        ----------
        size : int
            The number of draws.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        DataFrame
            With a row for each draw, and a column for each parameter.

        Examples
        --------
        >>> import censreg as cs
        >>> draws = cs.Exponential([2.0, 3.0, 7.0]).bayes().sample(10_000, rng=1)
        >>> round(float((draws["scale"] > 4.49).mean()), 1)  # the probability of a scale above its median
        0.5
        """
        size = whole_number("size", size)
        check_limit("posterior draws", size, "Ask for fewer.")
        check_memory(30 * size * len(self.model.exog_names), "Ask for fewer draws.")
        return pd.DataFrame(self._joint.sample(size, np.random.default_rng(rng)), columns=self.model.exog_names)

    def to_arviz(self, rng: Seed = None) -> Any:
        """Export draws to ArviZ, which the extra `arviz` installs.

        ArviZ cannot hold every name. A "/" becomes "÷", and a parameter called `chain` or `draw` gains an underscore.

        Parameters
        ----------
        rng : int or Generator, optional
            The seed of any new draws.

        Returns
        -------
        InferenceData or DataTree
            Its `posterior` group has the sampler's chains or, if nothing was sampled, four sets of 1,000 draws.

        Examples
        --------
        >>> import censreg as cs
        >>> posterior = cs.Exponential([2.0, 3.0, 7.0]).bayes()
        >>> posterior.to_arviz(rng=1).posterior["scale"].shape  # doctest: +SKIP
        (4, 1000)
        """
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: install censreg with its 'arviz' extra.") from None
        chains = self._joint.chains(np.random.default_rng(rng))
        draws = {name: chains[..., place] for place, name in enumerate(_arviz_names(self.model.exog_names))}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws)
        return arviz.from_dict({"posterior": draws})

    def plot(self, parameter: str | None = None, *, ax: Axes | Sequence[Axes] | None = None) -> Axes | Array:
        """Draw the posterior of each parameter, with its median, and its prior if it has one of its own.

        Parameters
        ----------
        parameter : str, optional
            By default every parameter is drawn, each on axes of its own.
        ax : Axes or sequence of Axes, optional
            One for each parameter drawn. By default they are made.

        Returns
        -------
        Axes, or an array of them for several parameters

        Examples
        --------
        >>> import censreg as cs
        >>> ax = cs.Weibull([5.0, 8.0, 12.0, 20.0]).bayes().plot("shape")
        >>> ax.get_xlabel()
        'shape'
        """
        from censreg.plots.posteriors import prior_and_posterior

        return prior_and_posterior(self, parameter, ax)

    def plot_trace(self, parameter: str | None = None, *, ax: Axes | Sequence[Axes] | None = None) -> Axes | Array:
        """Draw the paths of some of the sampler's chains. A posterior that was not sampled has none.

        Parameters
        ----------
        parameter, ax : optional
            As in `plot`.

        Returns
        -------
        Axes, or an array of them for several parameters

        Examples
        --------
        >>> import censreg as cs
        >>> model = cs.Exponential.from_formula("Surv(t) ~ x", {"t": [5, 8, 12, 20, 9, 31], "x": [0, 0, 0, 1, 1, 1]})
        >>> model.bayes(draws=4000, rng=1).plot_trace("x").get_ylabel()
        'x'
        """
        from censreg.plots.chains import traces

        return traces(self, parameter, ax)

    def plot_autocorrelation(
        self, parameter: str | None = None, lags: int = 30, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Axes | Array:
        """Draw the autocorrelation along the sampler's chains, on the link scale: that of the log, if positive.

        Parameters
        ----------
        parameter, ax : optional
            As in `plot`.
        lags : int
            The longest lag.

        Returns
        -------
        Axes, or an array of them for several parameters

        Examples
        --------
        >>> import censreg as cs
        >>> model = cs.Exponential.from_formula("Surv(t) ~ x", {"t": [5, 8, 12, 20, 9, 31], "x": [0, 0, 0, 1, 1, 1]})
        >>> model.bayes(draws=4000, rng=1).plot_autocorrelation("x").get_ylabel()
        'autocorrelation of x'
        """
        from censreg.plots.chains import autocorrelations

        return autocorrelations(self, parameter, lags, ax)

    def plot_prediction(self, predictions: pd.DataFrame | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the median and the interval of each predicted failure.

        Parameters
        ----------
        predictions : DataFrame, optional
            From `predict_future`, or from `predict_removed`, which is the default.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import censreg as cs
        >>> posterior = cs.Exponential(cs.Progressive([2.0, 3.0, 7.0], [1, 0, 2])).bayes()
        >>> posterior.plot_prediction().get_ylabel()
        'predicted time'
        """
        from censreg.plots.posteriors import prediction_intervals

        return prediction_intervals(self.predict_removed() if predictions is None else predictions, ax=ax)

    def _laws(
        self, which: Which, at: ArrayLike | None, exog: NewRows, mode: object = None, age: float | None = None
    ) -> Laws:
        return asked_laws(self._joint, which, at, exog, mode, age)

    def _state(self) -> dict[str, object]:
        state: dict[str, object] = {"prior": self._joint.given}
        if (chain := self._joint.chain) is not None:
            state["draws"] = chain.coefficients
            if chain.checked:
                state["checked"] = True
            if chain.method != MCMC:
                state["sampler"] = chain.method
        return state

    @classmethod
    def _restore(cls: type[_Posterior], model: ModelBase, state: Mapping[str, Any]) -> _Posterior:
        chain = None
        if state.get("draws") is not None:
            method = one_of("sampler", state.get("sampler", MCMC), (MCMC, IMPORTANCE_SAMPLING))
            chain = Chain(np.asarray(state["draws"], dtype=float), bool(state.get("checked")), method)
        restored = cls.__new__(cls)
        restored._hold(model, JointPosterior.reopen(model._objective, dict(state["prior"]), chain))
        return restored


def joint_of(posterior: Posterior) -> JointPosterior:
    """Return the plain object beneath a posterior, which has its laws and priors."""
    return posterior._joint


def posterior_state(posterior: Posterior) -> dict[str, object]:
    """Return what must be saved, beside the model, to rebuild a posterior."""
    return posterior._state()


def restore_posterior(kind: type[_Posterior], model: ModelBase, state: Mapping[str, Any]) -> _Posterior:
    """Undo `posterior_state`, for `Posterior` or a subclass. Nothing is sampled again."""
    return kind._restore(model, state)


def _arviz_names(names: Sequence[str]) -> list[str]:
    """Return distinct names that are neither a path in xarray's trees, nor one of ArviZ's dimensions."""
    dimensions = {"chain", "draw"}
    taken = dimensions | set(names)
    usable = []
    for name in names:
        if "/" in name or name in dimensions:
            name = name.replace("/", "÷")
            while name in taken:
                name += "_"
            taken.add(name)
        usable.append(name)
    return usable
