"""Which failures are predicted, and the tables and distributions that report them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censreg.arguments import finite_number, one_of, tail_levels, whole_number
from censreg.bayes.marginal import INTERVALS
from censreg.bayes.mixtures import Mixture
from censreg.bayes.order_statistics import ProgressiveRanks, RankLaws, ordinary
from censreg.bayes.predictive import Predictive, SimulatedPredictive
from censreg.errors import DataError
from censreg.families.base import Family
from censreg.limits import check_limit
from censreg.model.prediction import covariate_rows
from censreg.numerics import Array, Seed, chunks, quiet
from censreg.schemes import Scheme
from censreg.schemes.base import Lifetimes
from censreg.schemes.failure_driven import FailureDriven

if TYPE_CHECKING:
    from censreg.model.model import LifetimeModel

_SIMULATED = 40_000


@dataclass(frozen=True)
class Unseen:
    """Failures to predict: their labels, the laws of their ranks, when each was last seen, and their covariates."""

    labels: pd.DataFrame
    laws: Callable[[slice], RankLaws]
    start: Array | None
    designs: Mapping[int, Array]

    def part(self, rows: slice) -> tuple[RankLaws, Array | None, dict[int, Array]]:
        """Return the laws, starts and designs of some rows."""
        designs = {i: x[..., rows] if x.shape[-1] > 1 else x for i, x in self.designs.items()}
        return self.laws(rows), None if self.start is None else self.start[rows], designs


class PredictiveDistribution:
    """The distribution of one failure time that was not seen."""

    def __init__(self, law: Predictive | SimulatedPredictive) -> None:
        self._law = law

    def _each(self, function: Callable[[Array], Array], x: Any) -> Any:
        values = np.asarray(x, dtype=float)
        return np.reshape(
            [np.nan if np.isnan(v) else function(np.array([v]))[0] for v in values.ravel()], values.shape
        )[()]

    def pdf(self, t: Any) -> Any:
        """Predictive density."""
        return self._each(lambda time: self._law.law(time)[1], t)

    def cdf(self, t: Any) -> Any:
        """Probability that the failure comes by `t`."""
        return self._each(lambda time: self._law.law(time)[0], t)

    def sf(self, t: Any) -> Any:
        """Predictive survival function."""
        return 1 - self.cdf(t)

    def ppf(self, probability: Any) -> Any:
        """Predictive quantile."""
        return self._each(self._law.quantile, probability)


class Predictor:
    """Prediction by averaging over parameter uncertainty; subclasses say over what."""

    model: LifetimeModel

    def _mixture(self, future: bool, roughness: Callable[[Mixture], Array]) -> Mixture:
        """Return nodes that are close enough, by the measure `roughness`."""
        raise NotImplementedError

    def _drawn_mixture(self, size: int, rng: np.random.Generator) -> Mixture:
        """Return `size` equally weighted random nodes."""
        raise NotImplementedError

    def _expected(self, life: Callable[[list[Any]], Array], designs: Mapping[int, Array]) -> float:
        """Average a conditional mean life, a function of the family's parameters."""
        raise NotImplementedError

    def predict_removed(
        self, alpha: float = 0.05, method: str = "equal-tailed", horizon: float | None = None
    ) -> pd.DataFrame:
        """Predict when each withdrawn unit would have failed.

        Parameters
        ----------
        alpha : float
            The probability outside the interval.
        method : {"equal-tailed", "hpd"}
        horizon : float, optional
            Report the mean of min(time, horizon), which exists even where the mean does not.

        Returns
        -------
        DataFrame
            With `stage` (the place of the withdrawal's row in time order, from 1), `rank` (among the units withdrawn
            there), `median`, `mean`, `lower` and `upper`; and `group`, if the model has groups.
        """
        return self._table(self._removed(), alpha, method, horizon)

    def predict_future(
        self,
        scheme: Scheme,
        alpha: float = 0.05,
        method: str = "equal-tailed",
        horizon: float | None = None,
        *,
        exog: Any = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Predict the failures of a new test.

        A time limit that ends the test is ignored: each row is the time of that failure if the test runs on to it.

        Parameters
        ----------
        scheme : Scheme
            The new test's plan; ``Complete(n=1)`` is one new unit.
        alpha, method, horizon
            As in `predict_removed`.
        exog : DataFrame or dict, optional
            The new test's one row of covariates, if the model has any.
        rng : int or Generator, optional
            Plans whose withdrawals are random, or depend on the clock, are simulated; by default from a fixed seed.

        Returns
        -------
        DataFrame
            With `rank`, `median`, `mean`, `lower` and `upper`.
        """
        designs = self._new_row(exog)
        if (unseen := _planned_failures(scheme, designs)) is not None:
            return self._table(unseen, alpha, method, horizon)
        _check_options(alpha, method, horizon)
        law, ranks = self._simulated(scheme, designs, rng)
        labels = pd.DataFrame({"rank": ranks})
        if horizon is None:
            # Random draws would hide an infinite mean, so its existence is judged from the slowest such failure.
            fewest = np.full(len(ranks), len(ranks))
            slowest = Unseen(labels, lambda rows: ordinary(ranks[rows], fewest[rows]), None, designs)
            bound = self._means(slowest)
            mean = np.where(np.isfinite(bound), law.draws.mean(axis=1), bound)
        else:
            mean = law.restricted_mean(horizon)
        return _frame(labels, np.column_stack([law.quantile(0.5), mean, law.interval(alpha, method)]))

    def predictive(
        self,
        rank: int = 1,
        *,
        stage: int | None = None,
        group: Any = None,
        scheme: Scheme | None = None,
        exog: Any = None,
        rng: Seed = None,
    ) -> PredictiveDistribution:
        """Return the distribution behind one row of `predict_removed` (give `stage`) or `predict_future` (give `scheme`).

        It has `pdf`, `cdf`, `sf` and `ppf`.
        """
        if (stage is None) == (scheme is None):
            raise DataError("Give either stage=, for a withdrawn unit, or scheme=, for a new test.")
        wanted = {"rank": whole_number("rank", rank), "stage": stage, "group": group}
        if scheme is None:
            unseen: Unseen | None = self._removed((wanted["stage"], group, rank))
        elif (unseen := _planned_failures(scheme, designs := self._new_row(exog), rank)) is None:
            law, ranks = self._simulated(scheme, designs, rng)
            if rank <= len(ranks):
                return PredictiveDistribution(SimulatedPredictive(law.draws[rank - 1 : rank]))
        if unseen is None or len(unseen.labels) != 1:
            asked = ", ".join(f"{name}={value!r}" for name, value in wanted.items() if value is not None)
            raise DataError(f"No single prediction has {asked}. See the rows of predict_removed() or predict_future().")
        return PredictiveDistribution(next(self._laws(unseen))[1])

    def _removed(self, only: tuple[Any, Any, int] | None = None) -> Unseen:
        model = self.model
        record = model._sample.record.in_order()
        withdrawn = record.removed if model.scheme is None else model.scheme._in_units(record.failed, record.removed)
        if (withdrawn % 1).any():
            raise DataError("Withdrawn units cannot be ranked with fractional weights.")
        labels = pd.DataFrame({"stage": record.running_total(np.ones(len(withdrawn))).astype(int)})
        if record.group_labels is not None:
            labels.insert(0, "group", pd.Index(record.group_labels)[record.group])
        if only is None:
            check_limit("predicted failures", withdrawn.sum(), "Ask for single ones with predictive(rank, stage=...).")
            rows = np.repeat(np.arange(len(withdrawn)), withdrawn.astype(int))
            rank = np.arange(len(rows)) - (np.cumsum(withdrawn) - withdrawn).astype(int)[rows] + 1
        else:
            in_group = True if only[1] is None or "group" not in labels else labels["group"] == only[1]
            rows = np.flatnonzero((labels["stage"] == only[0]) & in_group & (withdrawn >= only[2]))
            rank = np.full(len(rows), only[2])
        designs = model._layout.whiten({i: x.matrix[record.source[rows]] for i, x in model._designs.items()})
        labels = labels.iloc[rows].reset_index(drop=True).assign(rank=rank)
        return Unseen(labels, lambda part: ordinary(rank[part], withdrawn[rows[part]]), record.time[rows], designs)

    def _new_row(self, exog: Any) -> dict[int, Array]:
        if not self.model._designs:
            return {}
        designs, index = covariate_rows(self.model, exog) if exog is not None else ({}, ())
        if len(index) != 1 or any(np.isnan(x).any() for x in designs.values()):
            raise DataError("The model has covariates, so give the new test's as exog=, one complete row.")
        return designs

    def _laws(self, unseen: Unseen) -> Iterator[tuple[slice, Predictive]]:
        size, origin = len(unseen.labels), self.model.family.origin
        # The middle of the longest run of ranks is the sharpest law, and so needs the closest nodes.
        top = int(unseen.labels["rank"].to_numpy().argmax())
        pilots = {0, top, *(max(top - int(share * unseen.labels["rank"].iloc[top]), 0) for share in (0.25, 0.5))}
        parts = [unseen.part(slice(row, row + 1)) for row in pilots]

        def roughness(mixture: Mixture) -> Array:
            return np.max([Predictive(mixture, *part, origin).roughness() for part in parts], axis=0)

        mixture = self._mixture(unseen.start is None, roughness)
        for rows in chunks(size, min(60_000 // len(mixture.weights), 200)):
            yield rows, Predictive(mixture, *unseen.part(rows), origin)

    @quiet
    def _table(self, unseen: Unseen, alpha: float, method: str, horizon: float | None) -> pd.DataFrame:
        _check_options(alpha, method, horizon)
        values = np.empty((len(unseen.labels), 4))
        if len(values):
            for rows, law in self._laws(unseen):
                values[rows, 0], values[rows, 2:] = law.quantile(0.5), law.interval(alpha, method)
                if horizon is not None:
                    values[rows, 1] = self._restricted_mean(law, horizon)
            if horizon is None:
                values[:, 1] = self._means(unseen)
        return _frame(unseen.labels, values)

    def _restricted_mean(self, law: Predictive, horizon: float) -> Array:
        return law.restricted_mean(horizon)

    @quiet
    def _means(self, unseen: Unseen) -> Array:
        means, family = np.empty(len(unseen.labels)), self.model.family
        rank = unseen.labels["rank"].to_numpy()
        for rows in chunks(len(means), 64):
            laws, start, designs = unseen.part(rows)
            for k, row in enumerate(range(rows.start, rows.stop)):
                if row and rank[row] > 1 and means[row - 1] == np.inf:  # a later rank fails later still
                    means[row] = np.inf
                    continue
                life = _conditional_mean(family, laws, k, None if start is None else start[k])
                means[row] = self._expected(
                    life, {i: x[..., min(k, x.shape[-1] - 1), None] for i, x in designs.items()}
                )
        return means

    @quiet
    def _simulated(self, scheme: Scheme, designs: Mapping[int, Array], rng: Seed) -> tuple[SimulatedPredictive, Array]:
        generator = np.random.default_rng(0 if rng is None else rng)
        most = scheme._failures if isinstance(scheme, FailureDriven) else scheme._units
        assert most is not None
        check_limit("simulated rows", _SIMULATED * most, "Predict a smaller test, or one with fixed removals.")
        lifetimes = Lifetimes(_MixtureMembers(self._drawn_mixture(_SIMULATED, generator), designs))
        if isinstance(scheme, FailureDriven):
            times = lifetimes.time_at(scheme._failure_hazards(lifetimes, _SIMULATED, most, generator)[0])
        else:
            # The last withdrawal is the time limit, so those units run on.
            lives = lifetimes.time_at(generator.standard_exponential((_SIMULATED, most)))
            fates = scheme._fates(lives)  # type: ignore[attr-defined]
            times = np.sort(np.where((fates.failed > 0) | (fates.time == scheme.times[-1]), lives, np.inf), axis=1)  # type: ignore[attr-defined]
            times = times[:, : np.isfinite(times).sum(axis=1).max()]
        return SimulatedPredictive(times.T), np.arange(1, times.shape[1] + 1)


class _MixtureMembers:
    """The nodes of a mixture as one distribution for each simulated test."""

    isf = ppf = None

    def __init__(self, mixture: Mixture, designs: Mapping[int, Array]) -> None:
        self.mixture, self.designs = mixture, designs

    def logsf(self, time: float) -> Array:
        return -self.mixture.hazards(np.array([time]), None, self.designs)[0].T

    def time_at(self, hazard: Array) -> Array:
        return self.mixture.times(hazard.T, None, self.designs).T


def _check_options(alpha: float, method: str, horizon: float | None) -> None:
    tail_levels(alpha)
    one_of("method", method, INTERVALS)
    if horizon is not None:
        finite_number("horizon", horizon)


def _frame(labels: pd.DataFrame, values: Array) -> pd.DataFrame:
    return labels.assign(**dict(zip(("median", "mean", "lower", "upper"), values.T, strict=True)))


def _planned_failures(scheme: Scheme, designs: Mapping[int, Array], only: int | None = None) -> Unseen | None:
    """List a new test's failures; None if its withdrawals are not fixed by the order of failures."""
    if not isinstance(scheme, Scheme):
        raise DataError(f"scheme must come from censreg.schemes, as in TypeII(n=20, failures=10); got {scheme!r}.")
    scheme._require_settings("predict a new test")
    if (
        not isinstance(scheme, FailureDriven)
        or scheme._withdrawal.planned is None
        or scheme._withdrawal.until != np.inf
    ):
        return None
    n, failures, early = scheme._n, scheme._failures, scheme._withdrawal.planned
    assert n is not None and failures is not None
    most = failures if scheme._stop.min_time == -np.inf else n - sum(early)
    if only is None:
        check_limit("predicted failures", most, "Ask for single ones with predictive(rank, scheme=...).")
    rank = np.arange(1, most + 1) if only is None else np.array([only] * (only <= most))
    labels, group_size = pd.DataFrame({"rank": rank}), scheme._group_size
    if not any(early):
        return Unseen(labels, lambda rows: ordinary(rank[rows], np.full(len(rank[rows]), n), group_size), None, designs)
    check_limit("units in a future progressive test", n, "Predict a smaller test, or one without early removals.")
    gone = np.cumsum([0, *early, *[0] * (most - failures)]) + np.arange(most)
    ranks = ProgressiveRanks(n - gone.astype(float), group_size)
    return Unseen(labels, lambda rows: ranks.laws(rank[rows]), None, designs)


def _conditional_mean(family: Family, laws: RankLaws, law: int, start: float | None) -> Callable[[list[Any]], Array]:
    """Return the mean of one failure time as a function of the family's parameters."""
    values, weights = laws.nodes(law)

    def life(params: list[Any]) -> Array:
        columns = [np.asarray(x)[..., None] for x in params]
        spent = 0.0 if start is None else family.cumulative_hazard(np.asarray(start), *columns)
        times = family.time_at(spent + values, *columns)
        decay, rest = laws.last_rate[law] - 1 / np.asarray(family.tail_index(*params), dtype=float), 0.0
        if (slow := decay[decay > 0]).size and slow.min() * values[-1] < 30:
            # With a power tail the terms fall like exp(-decay E), perhaps slowly; the rule is continued in that form.
            growth = (values[-1] / values[-2]) ** np.arange(1, 81)
            terms = growth * np.exp(-decay[..., None] * values[-1] * (growth - 1))
            rest = times[..., -1] * weights[-1] * terms.sum(axis=-1)
        return np.where(decay > 0, times @ weights + rest, np.inf)

    return life
