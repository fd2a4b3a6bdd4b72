"""Running means of a study's measures, with their Monte Carlo errors, in constant memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from censreg.numerics import Array
from censreg.studies.samples import Estimate


@dataclass
class Tally:
    """One estimator's record for one estimand.

    Each measure keeps (replicates, mean, sum of squared deviations). A replicate's value is the mean over its groups,
    which share a prior and so are not independent.
    """

    tests: int = 0
    used: int = 0
    causes: dict[str, int] = field(default_factory=dict)
    moments: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, estimate: Estimate, truth: Array, losses: Mapping[str, Any], groups: int) -> Tally:
        """Measure a batch of estimates."""
        value, found = estimate.value, np.isfinite(estimate.value)
        causes = Counter(np.broadcast_to(estimate.causes, value.shape)[~found].tolist())
        value = np.where(found, value, np.nan)
        measures = {"true": truth, "mean": value, "bias": value - truth, "mse": (value - truth) ** 2}
        for name, loss in losses.items():
            risk = np.asarray(loss(value, truth), dtype=float)
            for fault, bad in (("infinite", np.isinf(risk)), ("undefined", np.isnan(risk) & ~np.isnan(value - truth))):
                causes[f"{fault} loss in {name}"] = int(bad.sum())
            measures[name] = np.where(np.isfinite(risk), risk, np.nan)
        if estimate.limits is not None:
            lower, upper = estimate.limits.T
            length = upper - lower
            causes["no interval"] = int((np.isnan(length) & found).sum())
            causes["unbounded interval, left out of length"] = int(np.isinf(length).sum())
            measures["coverage"] = np.where(
                np.isnan(length) | np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper)
            )
            measures["length"] = np.where(np.isinf(length), np.nan, length)
        moments = {name: _moments(values.reshape(-1, groups)) for name, values in measures.items()}
        return cls(len(value), int(found.sum()), dict(+causes), moments)

    def add(self, other: Tally) -> None:
        """Merge in a later batch."""
        self.tests, self.used = self.tests + other.tests, self.used + other.used
        self.causes = dict(Counter(self.causes) + Counter(other.causes))
        for name, (n, mean, squares) in other.moments.items():
            before, centre, spread = self.moments.get(name, (0.0, 0.0, 0.0))
            share, gap = n / max(before + n, 1), 0.0 if mean == centre or not n else mean - centre
            merged = centre + share * gap if before else mean
            self.moments[name] = [
                before + n,
                merged,
                spread + squares + (gap * gap * before * share if before else 0.0),
            ]

    def row(self) -> dict[str, Any]:
        """Return the columns of the study's frame."""
        row: dict[str, Any] = {}
        for name, (n, mean, squares) in self.moments.items():
            mean, error = mean if n else np.nan, np.sqrt(squares / (n * (n - 1))) if n > 1 else np.nan
            if name == "mse":
                name, mean, error = "rmse", np.sqrt(mean), error / (2 * np.sqrt(mean)) if mean else error
            row |= {name: mean} if name == "true" else {name: mean, f"{name}_se": error}
        causes = "; ".join(f"{cause}: {count}" for cause, count in sorted(self.causes.items()))
        return row | {"used": self.used, "failed": self.tests - self.used, "causes": causes}


def _moments(values: Array) -> list[float]:
    present = ~np.isnan(values)
    means = (np.where(present, values, 0.0).sum(axis=1) / present.sum(axis=1))[present.any(axis=1)]
    if not len(means):
        return [0.0, 0.0, 0.0]
    centre = means[0] if (means == means[0]).all() else means.mean()
    return [float(len(means)), float(centre), float(((means - centre) ** 2).sum())]
