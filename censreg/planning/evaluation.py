"""What one plan will give, if lifetimes follow an assumed distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import one_of, whole_number
from censreg.errors import DataError
from censreg.families.distribution import Distribution
from censreg.limits import check_limit
from censreg.numerics import Seed, Values, quiet
from censreg.planning.assumption import AssumedLife
from censreg.planning.delta_method import USUAL_FRACTION
from censreg.planning.information import Fixed, FreeParameters
from censreg.planning.performance import Performance
from censreg.planning.phases import work_of_phases
from censreg.planning.summary import summarise
from censreg.progress import progress_bar
from censreg.schemes import Scheme
from censreg.schemes.procedure import procedure_of

#: A plan that would cost quadrature more operations than this is simulated.
_MOST_EXACT_WORK = 5e8


def evaluate(
    scheme: Scheme,
    dist: object,
    *,
    fixed: Fixed = None,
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
        The lifetimes assumed, such as ``Weibull.dist(shape=2, scale=1000)``. A scipy distribution gives everything
        but information and precision.
    fixed : dict or sequence of str, optional
        Parameters that the analysis will hold at their value in `dist`.
    failures_needed : int, optional
        Fewer failures are too few. The default is the number of free parameters, or 1 for a scipy distribution.
    method : {"quadrature", "simulation"}, optional
        The default is quadrature, except for random or adaptive withdrawals from many hundreds of units.
    reps : int, optional
        Tests to simulate; by default 20,000, or fewer of a large test.
    rng : int or Generator, optional
        The seed of a simulation.

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> import censreg as cs
    >>> life = cs.Weibull.dist(shape=2, scale=1000)
    >>> plan = cs.planning.evaluate(cs.schemes.TypeII(n=20, failures=8), life)
    >>> round(plan.expected_duration)
    692
    """
    return Evaluation(performance_of(scheme, dist, fixed, failures_needed, method, reps, rng))


@quiet
@progress_bar("evaluating")
def performance_of(
    scheme: object,
    dist: object,
    fixed: Fixed,
    failures_needed: int | None = None,
    method: str | None = None,
    reps: int | None = None,
    rng: Seed = None,
) -> Performance:
    """Check the arguments of `evaluate`, and choose between quadrature and simulation."""
    if not isinstance(scheme, Scheme):
        raise DataError(f"scheme must be a plan such as schemes.TypeII(n=20, failures=10), not {scheme!r}.")
    procedure = procedure_of(scheme)
    procedure.require_settings("evaluate the plan")
    check_limit("units in a planned test", procedure.units, "Evaluate a smaller test; variances fall like 1/n.")
    life = AssumedLife(dist)
    if reps is not None:
        reps = whole_number("reps", reps, minimum=2)
    parameters = None
    if isinstance(dist, Distribution) or fixed is not None:
        parameters = FreeParameters(dist, fixed)
    if failures_needed is None:
        failures_needed = 1 if parameters is None else len(parameters.names)
    performance = Performance(procedure, life, parameters, whole_number("failures_needed", failures_needed))

    affordable = work_of_phases(procedure) < _MOST_EXACT_WORK
    if method is None:
        method = "quadrature" if affordable else "simulation"
    if one_of("method", method, ("quadrature", "simulation")) == "simulation":
        performance.simulate(reps, rng)
    elif not affordable:
        raise DataError("This plan has too many possible courses for quadrature; use method='simulation'.")
    return performance


class Evaluation:
    """What a plan will give. Get one from `evaluate` or `smallest_test`.

    Attributes
    ----------
    scheme : Scheme
        The plan.
    dist : distribution
        The lifetimes assumed.
    method : str
        "quadrature" or "simulation".
    failures_needed : int
        Fewer failures count towards `prob_too_few`.

    Examples
    --------
    >>> import censreg as cs
    >>> life = cs.Weibull.dist(shape=2, scale=1000)
    >>> plan = cs.planning.evaluate(cs.schemes.TypeI(n=20, time_limit=400), life)
    >>> round(plan.expected_failures, 2), round(plan.prob_too_few, 3)
    (2.96, 0.182)
    """

    #: What `smallest_test` sized the plan for.
    _promise = ""

    def __init__(
        self, performance: Performance, aim: tuple[str, float | None] = ("quantile", USUAL_FRACTION), promise: str = ""
    ) -> None:
        self.scheme = performance.procedure.scheme
        self.dist = performance.life.dist
        self.method = "quadrature" if performance.simulation is None else "simulation"
        self.failures_needed = performance.failures_needed
        self._performance = performance
        #: The `which` and `at` of the quantity for which the plan was chosen.
        self._aim = aim
        self._promise = promise

    def __repr__(self) -> str:
        return f"<Evaluation of {self.scheme} under {self._performance.life}>"

    def __getstate__(self) -> dict[str, object]:
        """Pickle the question and the simulated tests; whatever else was worked out follows from them."""
        state = dict(vars(self))
        performance = state.pop("_performance")
        fixed = None if performance.parameters is None else performance.parameters.fixed
        return state | {"_fixed": fixed, "_simulation": performance.simulation}

    @quiet
    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_clock" in state:
            from censreg.saving.format_1.planning import evaluation_state

            state = evaluation_state(state)
        state = dict(state)
        fixed, simulation = state.pop("_fixed"), state.pop("_simulation")
        vars(self).update(state)
        parameters = None if fixed is None else FreeParameters(self.dist, fixed)
        life = AssumedLife(self.dist)
        self._performance = Performance(procedure_of(self.scheme), life, parameters, self.failures_needed)
        self._performance.simulation = simulation

    @property
    def expected_duration(self) -> float:
        """Mean time until the last unit leaves the test; inf where a heavy tail makes it so."""
        return self._performance.expected_duration

    def duration_quantile(self, probability: ArrayLike) -> Values:
        """Return the time by which the test has ended with each probability.

        Parameters
        ----------
        probability : float or array_like
            Between 0 and 1.

        Returns
        -------
        float or ndarray
            In the shape of `probability`.

        Examples
        --------
        >>> import censreg as cs
        >>> life = cs.Weibull.dist(shape=2, scale=1000)
        >>> plan = cs.planning.evaluate(cs.schemes.TypeII(n=20, failures=8), life)
        >>> plan.duration_quantile([0.5, 0.95]).round().tolist()
        [688.0, 904.0]
        """
        levels = np.asarray(probability)
        if levels.dtype.kind != "f" or not ((levels > 0) & (levels < 1)).all():
            raise DataError(f"probability must lie between 0 and 1, not {probability!r}.")
        times = [self._performance.duration_quantile(level) for level in levels.flat]
        return np.reshape(times, levels.shape)[()]

    @property
    def expected_failures(self) -> float:
        """Mean number of failures seen."""
        return self._performance.expected_failures

    @property
    def prob_too_few(self) -> float:
        """Chance of fewer failures than `failures_needed`."""
        return self._performance.prob_too_few

    @property
    def information(self) -> pd.DataFrame:
        """Expected Fisher information on the free parameters, on their own scale; NaN for one that is not regular."""
        return self._performance.information()

    @property
    def information_mc_error(self) -> pd.DataFrame:
        """Monte Carlo standard errors of `information`; zero for quadrature."""
        return self._performance.information_mc_error()

    @property
    def mc_error(self) -> pd.Series:
        """Monte Carlo standard errors of the duration, the failures and the chance of too few; zero for quadrature."""
        return self._performance.mc_error()

    def precision(self, which: str | None = None, at: ArrayLike | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the large-sample precision of the maximum-likelihood estimates.

        Parameters
        ----------
        which : str, optional
            A parameter, or a quantity as in `LifetimeResults.predict`: "B10", "quantile", "survival", "mean" and so
            on. The default is every free parameter.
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

        Examples
        --------
        >>> import censreg as cs
        >>> life = cs.Weibull.dist(shape=2, scale=1000)
        >>> plan = cs.planning.evaluate(cs.schemes.TypeII(n=20, failures=8), life)
        >>> plan.precision("B10").loc["B10", ["value", "lower", "upper"]].round().tolist()
        [325.0, 181.0, 581.0]
        """
        return self._performance.precision(which, at, alpha)

    def summary(self, which: str | None = None, at: float | None = None, alpha: float = 0.05) -> Any:
        """Summarise the plan, with the precision of its parameters and of one more quantity.

        Parameters
        ----------
        which : str, optional
            That quantity, as in `precision`. The default is the one for which the plan was chosen, or else the B10
            life.
        at : float or sequence of float, optional
            The times or, for "quantile", the fractions failed. Given alone, it asks for quantiles.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        Report
            Print it, or call `as_html`, `as_latex` or `as_csv`. Its `table` is that of `precision`. With fewer than 50
            failures expected the limits are not shown, since a fit's would be wider.

        Examples
        --------
        >>> import censreg as cs
        >>> life = cs.Weibull.dist(shape=2, scale=1000)
        >>> plan = cs.planning.evaluate(cs.schemes.TypeII(n=20, failures=8), life)
        >>> list(plan.summary("B50").table.index)
        ['shape', 'scale', 'B50']
        """
        if at is None and which in (None, self._aim[0]):
            which, at = self._aim
        which = which or "quantile"
        if which == "quantile" and at is None:
            at = USUAL_FRACTION
        facts = {"Sized for": self._promise} if self._promise else {}
        return summarise(self._performance, which, at, alpha, facts).report("Test plan")
