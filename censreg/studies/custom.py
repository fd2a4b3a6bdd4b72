"""A user's own function, as an estimator in a study."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.errors import DataError, EstimationError
from censreg.numerics import Array
from censreg.progress import tracked
from censreg.studies.samples import Estimate, Estimator, Samples

#: Given the frame of one sample, it returns a fit, or estimates by name.
EstimatorFunction = Callable[[pd.DataFrame], object]

_COLUMNS = ["estimate", "lower", "upper"]
_LONGEST_CAUSE = 160


@dataclass(frozen=True, repr=False)
class OwnFunction(Estimator):
    """Calls `function(frame)` for each sample; see `censreg.study`."""

    function: EstimatorFunction

    def __repr__(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def _estimate(self, samples: Samples, rng: np.random.Generator) -> dict[str, Estimate]:
        groups = samples.groups
        blank = np.full((len(samples), len(_COLUMNS)), np.nan)
        tables: dict[str, Array] = {}
        causes = np.full(len(samples), "no estimate", dtype=object)
        numbers = tracked(range(len(samples) // groups), repr(self))
        for number, frame in zip(numbers, samples.frames(groups), strict=True):
            tests = slice(number * groups, (number + 1) * groups)
            try:
                answer = self.function(frame)
            except (EstimationError, DataError) as error:
                first_sentence = str(error).split(". ")[0]
                causes[tests] = first_sentence[:_LONGEST_CAUSE]
                continue
            for name, values in self._read(answer, groups).items():
                if name not in tables:
                    tables[name] = blank.copy()
                tables[name][tests, : values.shape[1]] = values
        if not tables:  # every sample failed, and the causes still need rows to be shown in
            tables = dict.fromkeys(samples.wanted or samples.truth.params, blank)

        estimates = {}
        for name, table in tables.items():
            if samples.wants(name):
                limits = None if np.isnan(table[:, 1:]).all() else table[:, 1:]
                estimates[name] = Estimate(table[:, 0], limits, causes)
        return estimates

    def _read(self, answer: object, groups: int) -> dict[str, Array]:
        """Return each estimand's values, with one row or one for each group, and one column or all of `_COLUMNS`."""
        answer = getattr(answer, "params", answer)
        if isinstance(answer, pd.DataFrame) and list(answer.columns) == _COLUMNS:
            return {str(name): row.to_numpy(dtype=float)[None] for name, row in answer.iterrows()}
        if isinstance(answer, Mapping | pd.Series):
            allowed_shapes = {(), (3,)} if groups == 1 else {(), (groups,), (groups, 3)}
            with suppress(TypeError, ValueError):  # not numbers
                values = {str(name): np.asarray(x, dtype=float) for name, x in answer.items()}
                if all(x.shape in allowed_shapes for x in values.values()):
                    return {name: x.reshape(groups if x.ndim else 1, -1) for name, x in values.items()}
        raise DataError(
            f"The estimator {self!r} must return a dict or Series from parameter name to an estimate, or to "
            f"(estimate, lower, upper); with groups, one of those for each group. It returned {answer!r}."
        )
