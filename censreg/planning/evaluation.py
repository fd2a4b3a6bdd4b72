"""What one plan will give, if lifetimes follow an assumed distribution."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from censreg.arguments import one_of, tail_levels, whole_number
from censreg.errors import DataError
from censreg.families.distribution import Distribution
from censreg.limits import check_limit
from censreg.numerics import Array, Seed, quiet
from censreg.planning.clock import Clock
from censreg.planning.course import Course, exact_work, fewest_in_the_tail, units_at_threshold
from censreg.planning.parameters import Covariance, Estimand, Parameters
from censreg.planning.ranks import outlasts
from censreg.planning.simulation import Simulation
from censreg.schemes import ProgressiveInterval, Scheme

if TYPE_CHECKING:
    from censreg.model.report import Report

_MOST_EXACT_WORK = 5e8
_LEVELS = {"duration 5%": 0.05, "duration 50%": 0.5, "duration 95%": 0.95}


@quiet
def evaluate(
    scheme: Scheme,
    dist: Any,
    *,
    fixed: Any = None,
    failures_needed: int | None = None,
    method: str | None = None,
    reps: int | None = None,
    rng: Seed = None,
) -> Evaluation:
    """Work out how long a test will take and how precise its estimates will be.

    Parameters
    ----------
    scheme : Scheme
        Any plan of `censreg.schemes`, with all its settings.
    dist : distribution
        The lifetimes assumed, such as ``Weibull.dist(shape=2, scale=1000)``. A frozen scipy distribution gives
        everything but information and precision.
    fixed : dict or sequence of str, optional
        Parameters that the analysis will hold at their value in `dist`.
    failures_needed : int, optional
        Fewer failures are too few. The default is the number of free parameters, or 1 for a scipy distribution.
    method : {"quadrature", "simulation"}, optional
        The default is quadrature, except for random or adaptive withdrawals from many hundreds of units.
    reps : int, optional
        Tests to simulate; by default 20,000, or fewer of a large test.
    rng : int or Generator, optional

    Returns
    -------
    Evaluation
    """
    if not isinstance(scheme, Scheme):
        raise DataError(f"scheme must be a plan such as schemes.TypeII(n=20, failures=10), not {scheme!r}.")
    scheme._require_settings("evaluate the plan")
    check_limit("units in a planned test", scheme._units, "Evaluate a smaller test; variances fall like 1/n.")
    clock, reps = Clock(dist), None if reps is None else whole_number("reps", reps, minimum=2)
    parameters = Parameters(dist, fixed) if isinstance(dist, Distribution) or fixed is not None else None
    if failures_needed is None:
        failures_needed = 1 if parameters is None else len(parameters.free)
    failures_needed, affordable = (
        whole_number("failures_needed", failures_needed),
        exact_work(scheme) < _MOST_EXACT_WORK,
    )
    if method is not None and one_of("method", method, ("quadrature", "simulation")) == "quadrature" and not affordable:
        raise DataError("This plan has too many possible courses for quadrature; use method='simulation'.")
    exact = affordable and method != "simulation"
    source = Course(scheme, clock) if exact else Simulation(scheme, clock, parameters, reps, rng)
    return Evaluation(scheme, clock, parameters, source, failures_needed)


class Evaluation:
    """What a plan will give; see `evaluate`.

    Attributes
    ----------
    scheme : Scheme
    dist : distribution
    method : str
        "quadrature" or "simulation".
    failures_needed : int
    """

    def __init__(
        self, scheme: Scheme, clock: Clock, parameters: Parameters | None, source: Course | Simulation, needed: int
    ) -> None:
        self.scheme, self.dist, self.failures_needed = scheme, clock.dist, needed
        self.method = "simulation" if isinstance(source, Simulation) else "quadrature"
        self._clock, self._known_parameters, self._source = clock, parameters, source
        self._fewest = fewest_in_the_tail(scheme, clock)
        self._aim: tuple[str, Any] = ("quantile", 0.1)

    def __repr__(self) -> str:
        return f"<Evaluation of {self.scheme} under {self._clock}>"

    @cached_property
    @quiet
    def expected_duration(self) -> float:
        """Mean time until the last unit leaves the test; inf where a heavy tail makes it so."""
        return np.inf if outlasts(self._fewest, self._clock.growth) else float(self._source.duration())

    @quiet
    def duration_quantile(self, probability: Any) -> Any:
        """Return the time by which the test has ended with each `probability`."""
        levels = np.asarray(probability)
        if levels.dtype.kind != "f" or not ((levels > 0) & (levels < 1)).all():
            raise DataError(f"probability must lie between 0 and 1, not {probability!r}.")
        return np.reshape([self._source.duration_quantile(level) for level in levels.flat], levels.shape)[()]

    @cached_property
    @quiet
    def expected_failures(self) -> float:
        """Mean number of failures seen."""
        return float(self._source.failures())

    @cached_property
    @quiet
    def prob_too_few(self) -> float:
        """Chance of fewer failures than `failures_needed`."""
        return float(self._source.fewer_than(self.failures_needed))

    @property
    def _parameters(self) -> Parameters:
        return self._known_parameters or Parameters(self.dist, None)

    @cached_property
    @quiet
    def _irregular(self) -> tuple[int | None, str]:
        """The parameter that has no finite Fisher information, and why: "threshold", "endpoint" or "kink"."""
        parameters = self._parameters
        place = parameters.endpoint if parameters.threshold is None else parameters.threshold
        if place is None:
            return None, ""
        if isinstance(self.scheme, ProgressiveInterval):
            # Counts are smooth in an end of the support, unless it falls on an inspection.
            edge = self.dist.params[parameters.names[place]]
            return (place, "kink") if np.isclose(self.scheme.times or (), edge, 1e-12, 0).any() else (None, "")
        if parameters.threshold is not None:
            return place, "threshold"
        return (place, "endpoint") if outlasts(self._fewest, 2 * parameters.growth[place]) else (None, "")

    @cached_property
    @quiet
    def _information(self) -> Array:
        return self._source.information(self._parameters)

    @quiet
    def _labelled(self, matrix: Array, infinite: float) -> pd.DataFrame:
        parameters, (place, cause) = self._parameters, self._irregular
        matrix = matrix / parameters.slopes / parameters.slopes[:, None]
        if place is not None:
            matrix[place, :] = matrix[:, place] = np.nan
            matrix[place, place] = infinite if cause == "endpoint" else np.nan
        return pd.DataFrame(matrix, parameters.names, parameters.names)

    @property
    def information(self) -> pd.DataFrame:
        """Expected Fisher information on the free parameters; NaN for one that is not regular."""
        return self._labelled(self._information, np.inf)

    @property
    def information_mc_error(self) -> pd.DataFrame:
        """Monte Carlo standard errors of `information`; zero for quadrature."""
        source, zero = self._source, np.zeros_like(self._information)
        return self._labelled(source.error(source.informations) if isinstance(source, Simulation) else zero, np.nan)

    def _linked_error(self, estimand: Estimand, information: Array) -> Array:
        cause = self._irregular[1]
        if cause == "threshold":
            information = self._parameters.with_threshold(information, units_at_threshold(self.scheme, self._clock))
        elif cause:
            information = information * np.nan
        return np.sqrt(Covariance(information).variance(estimand.gradient))

    @quiet
    def precision(self, which: str | None = None, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Large-sample precision of the maximum-likelihood estimates.

        Parameters
        ----------
        which : str, optional
            As in `LifetimeResults.predict`: "quantile", "survival", "mean" and so on. The default is every free
            parameter.
        at : float or sequence of float, optional
            The times or, for "quantile", the fractions failed.
        alpha : float
            One minus the level of the interval.

        Returns
        -------
        DataFrame
            The assumed `value`, its `se` and `relative_se`, and the interval (`lower`, `upper`) around an estimate
            equal to that value. After a simulation, `mc_error` is the Monte Carlo error of `se`. A standard error is
            inf where the plan cannot identify the quantity, and NaN where large-sample theory does not hold.
        """
        parameters, source, tails = self._parameters, self._source, np.array(tail_levels(alpha))
        if which is None and at is not None:
            raise DataError("at= needs which=, such as which='quantile'.")
        points = np.ravel(at).tolist() if np.ndim(at) else [at]
        names = parameters.names if which is None else [which]
        rows, labels = [], []
        for estimand in (Estimand(parameters, name, point) for name in names for point in points):
            error = float(self._linked_error(estimand, self._information))
            limits = estimand.linked + special.ndtri(tails) * error
            if self._irregular[1] == "threshold" and estimand.quantity.which == parameters.family.threshold:
                limits = estimand.linked + np.log(tails) * error  # the first failure is late by an exponential wait
            se = np.float64(error * estimand.slope)
            row = {"value": estimand.value, "se": se, "relative_se": se / abs(estimand.value)}
            row["lower"], row["upper"] = estimand.quantity.back(limits)
            if isinstance(source, Simulation):
                errors = self._linked_error(estimand, source.jackknife_informations()) * estimand.slope
                row["mc_error"] = errors.std() * np.sqrt(len(errors) - 1)
            rows.append(row)
            labels.append(estimand.quantity.label)
        return pd.DataFrame(rows, labels)

    @property
    @quiet
    def mc_error(self) -> pd.Series:
        """Monte Carlo standard errors of the duration, the failures and the chance of too few; zero for quadrature."""
        source, names = self._source, ["expected_duration", *_LEVELS, "expected_failures", "prob_too_few"]
        if not isinstance(source, Simulation):
            return pd.Series(0.0, names, name="mc_error")
        wild = outlasts(self._fewest, 2 * self._clock.growth)  # the duration has no variance
        errors = [
            np.inf if wild else source.duration_error(),
            *map(source.quantile_error, _LEVELS.values()),
            source.error(source.counts) or (not self.scheme._stops_at_fixed_count) / source.reps,
            source.chance_error(self.prob_too_few),
        ]
        return pd.Series(errors, names, dtype=float, name="mc_error")

    def summary(self, which: str | None = None, at: Any = None, alpha: float = 0.05) -> Report:
        """Summarise the plan, with the precision of its parameters and of one more quantity.

        The arguments are those of `precision`. That quantity is by default the one for which the plan was chosen, or
        else the B10 life.
        """
        from censreg.planning.summary import summarise

        if which in (None, self._aim[0]) and at is None:
            which, at = self._aim
        return summarise(self, which or "quantile", 0.1 if at is None and which == "quantile" else at, alpha)
