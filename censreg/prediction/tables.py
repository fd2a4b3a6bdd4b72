"""Tables and distributions of unobserved failures, for posteriors and fits alike."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.arguments import finite_number, whole_number
from censreg.errors import DataError, warn
from censreg.likelihood.likelihood import Designs
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, Seed, chunks, quiet
from censreg.prediction.distribution import PredictiveDistribution
from censreg.prediction.laws import Law, check_interval
from censreg.prediction.means import predictive_means
from censreg.prediction.mixtures import Mixture
from censreg.prediction.predictive import Predictive
from censreg.prediction.simulated import SimulatedPredictive, simulate_failures
from censreg.prediction.sources import Source
from censreg.prediction.unobserved import UnobservedFailures, complete_test, planned_failures, withdrawn_units
from censreg.progress import progress_bar
from censreg.schemes import Scheme

#: A discretisation is refined until dropping half of it moves a probability by less than the first; the true error is
#: far smaller. A large one is allowed the second for each member: only a kink gets that far, and there more buy little.
_TOLERANCE, _TOLERANCE_PER_MEMBER = 1e-4, 2e-8
#: Probabilities that may be further off than this get a warning.
_NOTICEABLE_ERROR = 3e-3
#: Bounds on the failures predicted together, and on their number times that of the members.
_MOST_ROWS, _MOST_CELLS = 200, 60_000


@dataclass(frozen=True)
class Columns:
    """The user's choice of a table's interval and mean, which is checked at once."""

    alpha: float
    method: str
    side: str
    horizon: float | None

    def __post_init__(self) -> None:
        check_interval(self.alpha, self.method, self.side)
        if self.horizon is not None:
            finite_number("horizon", self.horizon)

    def limits(self, law: Law) -> Array:
        """Return the (batch, 2) limits."""
        return law.interval(self.alpha, self.method, self.side)


@dataclass(frozen=True)
class Prediction:
    """Predictions from one observed experiment, averaged over the distributions of `source`.

    `designs` hold the one whitened row of covariates of a new test, and are empty if the model has none.
    """

    objective: Objective
    source: Source

    def removed(self, columns: Columns) -> pd.DataFrame:
        """Tabulate the failures of the withdrawn units."""
        return self._table(withdrawn_units(self.objective), columns)

    def future(self, scheme: Scheme, designs: Designs, columns: Columns, rng: Seed) -> pd.DataFrame:
        """Tabulate the failures of a new test."""
        failures = planned_failures(scheme, designs)
        if failures is not None:
            return self._table(failures, columns)
        law = simulate_failures(self.source, scheme, designs, rng)
        # No plan's failures come later than those of a complete test of as many units as it has failures.
        slowest = complete_test(len(law.draws), designs)
        if columns.horizon is None:
            # Random draws would hide an infinite mean, so its existence is judged from those slowest failures.
            bound = self._means(slowest)
            mean = np.where(np.isfinite(bound), law.draws.mean(axis=1), bound)
        else:
            mean = law.restricted_mean(columns.horizon)
        return _frame(slowest.labels, law.quantile(0.5), mean, columns.limits(law))

    @quiet
    def one_removed(self, rank: int, stage: int, group: Hashable) -> PredictiveDistribution:
        """Return the distribution of one withdrawn unit's failure."""
        failure = withdrawn_units(self.objective, only=(group, stage, whole_number("rank", rank)))
        if len(failure) != 1:
            raise _no_single_prediction(rank=rank, stage=stage, group=group)
        return PredictiveDistribution(next(self._laws(failure))[1])

    @quiet
    def one_future(self, rank: int, scheme: Scheme, designs: Designs, rng: Seed) -> PredictiveDistribution:
        """Return the distribution of one failure of a new test."""
        rank = whole_number("rank", rank)
        failure = planned_failures(scheme, designs, only=rank)
        if failure is None:
            draws = simulate_failures(self.source, scheme, designs, rng).draws
            if rank <= len(draws):
                return PredictiveDistribution(SimulatedPredictive(draws[rank - 1 : rank]))
        elif len(failure) == 1:
            return PredictiveDistribution(next(self._laws(failure))[1])
        raise _no_single_prediction(rank=rank)

    @quiet
    @progress_bar("predicting")
    def _table(self, failures: UnobservedFailures, columns: Columns) -> pd.DataFrame:
        median, mean, limits = np.empty(len(failures)), np.empty(len(failures)), np.empty((len(failures), 2))
        with progress_bar("predicting", len(failures), "failure") as advance:
            for rows, law in self._laws(failures):
                median[rows] = law.quantile(0.5)
                limits[rows] = columns.limits(law)
                if columns.horizon is not None:
                    mean[rows] = law.over(self.source.for_means(law.mixture)).restricted_mean(columns.horizon)
                advance(rows.stop - rows.start)
        if columns.horizon is None:
            mean = self._means(failures)
        return _frame(failures.labels, median, mean, limits)

    def _means(self, failures: UnobservedFailures) -> Array:
        return predictive_means(self.source, self.objective.family, failures)

    def _law(self, mixture: Mixture, failures: UnobservedFailures, rows: slice) -> Predictive:
        ranks, start, designs = failures.part(rows)
        return Predictive(mixture, ranks, start, designs, self.objective.family.origin)

    def _laws(self, failures: UnobservedFailures) -> Iterator[tuple[slice, Predictive]]:
        """Yield the predictive laws, a bounded number at a time, with their rows."""
        if not len(failures):
            return
        mixture = self._close_mixture(failures)
        for rows in chunks(len(failures), min(_MOST_CELLS // len(mixture.weights), _MOST_ROWS)):
            yield rows, self._law(mixture, failures, rows)

    def _close_mixture(self, failures: UnobservedFailures) -> Mixture:
        """Refine the source's discretisation until it serves the sharpest of the laws."""
        discretisation = self.source.discretise(new_units=failures.start is None)
        trial_rows = [slice(row, row + 1) for row in failures.sharpest_rows()]
        while (mixture := discretisation.mixture).numbers:
            errors = np.max([self._law(mixture, failures, row).halving_errors() for row in trial_rows], axis=0)
            tolerance = max(_TOLERANCE, _TOLERANCE_PER_MEMBER * len(mixture.weights))
            if errors.max() <= tolerance:
                break
            if not discretisation.refine(errors > tolerance):
                if errors.max() > _NOTICEABLE_ERROR:
                    warn(f"Predictive probabilities may be off by up to {errors.max():.0e}.")
                break
        return mixture


def _frame(labels: pd.DataFrame, median: Array, mean: Array, limits: Array) -> pd.DataFrame:
    return labels.assign(median=median, mean=mean, lower=limits[:, 0], upper=limits[:, 1])


def _no_single_prediction(**wanted: object) -> DataError:
    asked = ", ".join(f"{name}={value!r}" for name, value in wanted.items() if value is not None)
    return DataError(f"No single prediction has {asked}. See the rows of predict_removed() or predict_future().")
