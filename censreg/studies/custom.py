"""A user's own function, as an estimator in a study."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from censreg.errors import DataError, EstimationError
from censreg.numerics import Array
from censreg.studies.samples import Estimate, Estimator, Samples


@dataclass(frozen=True, repr=False)
class OwnFunction(Estimator):
    """Calls `function(frame)` for each replicate; see `censreg.study`."""

    function: Callable[[pd.DataFrame], Any]

    def __repr__(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def _estimate(self, samples: Samples, rng: np.random.Generator) -> dict[str, Estimate]:
        groups = samples.groups
        tables: dict[str, Array] = {}
        causes = np.full(len(samples), "no estimate", dtype=object)
        for number, frame in enumerate(samples.frames(groups)):
            rows = slice(number * groups, (number + 1) * groups)
            try:
                answer = self.function(frame)
            except (EstimationError, DataError) as error:
                causes[rows] = str(error).split(". ")[0][:160]
                continue
            for name, values in self._read(answer, groups).items():
                tables.setdefault(name, np.full((len(samples), 3), np.nan))[rows, : values.shape[1]] = values
        if not tables:
            tables = {name: np.full((len(samples), 3), np.nan) for name in samples.wanted or samples.truth.params}
        return {
            name: Estimate(table[:, 0], None if np.isnan(table[:, 1:]).all() else table[:, 1:], causes)
            for name, table in tables.items()
            if samples.wants(name)
        }

    def _read(self, answer: Any, groups: int) -> dict[str, Array]:
        """Return each estimand's values as (1 or groups, 1 or 3)."""
        answer = getattr(answer, "params", answer)
        if isinstance(answer, pd.DataFrame) and list(answer.columns) == ["estimate", "lower", "upper"]:
            return {str(name): row.to_numpy(dtype=float)[None] for name, row in answer.iterrows()}
        if isinstance(answer, Mapping | pd.Series):
            values = {str(name): np.asarray(x, dtype=float) for name, x in answer.items()}
            shapes = {(), (3,)} if groups == 1 else {(), (groups,), (groups, 3)}
            if all(x.shape in shapes for x in values.values()):
                return {name: x.reshape(groups if x.ndim else 1, -1) for name, x in values.items()}
        raise DataError(
            f"The estimator {self!r} must return a dict or Series from parameter name to an estimate, or to "
            f"(estimate, lower, upper); with groups, one of those for each group. It returned {answer!r}."
        )
