"""Running means of a study's measures, with their Monte Carlo errors, in constant memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from censreg.numerics import Array
from censreg.studies.samples import Estimate

#: Called as ``loss(estimate, truth)``, on arrays.
LossFunction = Callable[[Array, Array], ArrayLike]


class Moments(NamedTuple):
    """The number of replicates of a measure, their mean, and the sum of their squared deviations from it."""

    replicates: float = 0.0
    mean: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: Array) -> Moments:
        """Summarise (replicates, groups) values, leaving out NaN.

        A replicate's value is the mean over its groups, which share an estimated prior and so are not independent.
        """
        present = ~np.isnan(values)
        totals = np.where(present, values, 0.0).sum(axis=1)
        means = (totals / present.sum(axis=1))[present.any(axis=1)]
        if not len(means):
            return cls()
        # A constant, such as a fixed truth, is kept free of rounding error.
        mean = means[0] if (means == means[0]).all() else means.mean()
        return cls(float(len(means)), float(mean), float(((means - mean) ** 2).sum()))

    def merged(self, later: Moments) -> Moments:
        """Pool two batches, by the pairwise update of Chan, Golub and LeVeque (1979)."""
        if not self.replicates:
            return later
        if not later.replicates:
            return self
        replicates = self.replicates + later.replicates
        share = later.replicates / replicates
        gap = 0.0 if later.mean == self.mean else later.mean - self.mean  # both may be infinite
        between = gap * gap * self.replicates * share
        return Moments(replicates, self.mean + share * gap, self.squares + later.squares + between)

    def mean_and_error(self) -> tuple[float, float]:
        """Return the mean and its Monte Carlo standard error; NaN where there are too few replicates."""
        n = self.replicates
        mean = self.mean if n else np.nan
        error = np.sqrt(self.squares / (n * (n - 1))) if n > 1 else np.nan
        return mean, error


@dataclass
class Tally:
    """One estimator's record for one estimand. Checkpoints hold these fields by name.

    Attributes
    ----------
    tests, used : int
        How many tests were simulated, and how many of them gave a finite estimate.
    causes : dict
        Why tests were left out of a measure, and how many.
    moments : dict
        By the name of the measure.
    """

    tests: int = 0
    used: int = 0
    causes: dict[str, int] = field(default_factory=dict)
    moments: dict[str, Moments] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.moments = {name: Moments(*values) for name, values in self.moments.items()}  # JSON gives plain lists

    @classmethod
    def of(cls, estimate: Estimate, truth: Array, losses: Mapping[str, LossFunction], groups: int) -> Tally:
        """Measure the estimates of a batch of tests against their (tests,) true values."""
        found = np.isfinite(estimate.value)
        causes = Counter(np.broadcast_to(estimate.causes, found.shape)[~found].tolist())
        value = np.where(found, estimate.value, np.nan)
        error = value - truth
        measures = {"true": truth, "mean": value, "bias": error, "mse": error**2}

        for name, loss_function in losses.items():
            loss = np.asarray(loss_function(value, truth), dtype=float)
            causes[f"infinite loss in {name}"] = int(np.isinf(loss).sum())
            causes[f"undefined loss in {name}"] = int((np.isnan(loss) & ~np.isnan(error)).sum())
            measures[name] = np.where(np.isfinite(loss), loss, np.nan)

        if estimate.limits is not None:
            lower, upper = estimate.limits.T
            length = upper - lower
            covered = (lower <= truth) & (truth <= upper)
            causes["no interval"] = int((np.isnan(length) & found).sum())
            causes["unbounded interval, left out of length"] = int(np.isinf(length).sum())
            measures["coverage"] = np.where(np.isnan(length) | np.isnan(truth), np.nan, covered)
            measures["length"] = np.where(np.isinf(length), np.nan, length)

        moments = {name: Moments.of(values.reshape(-1, groups)) for name, values in measures.items()}
        occurred = {cause: count for cause, count in causes.items() if count}
        return cls(len(value), int(found.sum()), occurred, moments)

    def add(self, later: Tally) -> None:
        """Merge in a later batch."""
        self.tests += later.tests
        self.used += later.used
        self.causes = dict(Counter(self.causes) + Counter(later.causes))
        for name, moments in later.moments.items():
            self.moments[name] = self.moments.get(name, Moments()).merged(moments)

    def row(self) -> dict[str, float | str]:
        """Return the columns of the study's frame."""
        row: dict[str, float | str] = {}
        for name, moments in self.moments.items():
            mean, error = moments.mean_and_error()
            if name == "true":
                row["true"] = mean
                continue
            if name == "mse":
                row["rmse"] = rmse = np.sqrt(mean)
                row["rmse_se"] = error / (2 * rmse) if rmse else error  # the delta method
            row[name] = mean
            row[f"{name}_se"] = error
        row["used"] = self.used
        row["failed"] = self.tests - self.used
        row["causes"] = "; ".join(f"{cause}: {count}" for cause, count in sorted(self.causes.items()))
        return row


#: By the number of the cell, the number of the estimator, and the name of the estimand.
Tallies = dict[tuple[int, int, str], Tally]
