"""The Gompertz family."""

from __future__ import annotations

from typing import Any

import numpy as np

from censreg.counts import Counts
from censreg.families.proportional import ProportionalHazards
from censreg.families.weibull import Exponential


class Gompertz(ProportionalHazards):
    name = "Gompertz"
    survival_text = "exp(-shape (exp(t/scale) - 1))"
    parameters = ("shape", "scale")
    pooled = "shape"
    limits = (Exponential(),)
    no_maximum = "it rises towards the exponential limit, as the data show no hazard that grows with age"

    def base(self, t: Any, *others: Any) -> tuple[Any, Any]:
        x = t / others[0]
        return x - np.log(others[0]), np.expm1(x)

    def base_time(self, hazard: Any, *others: Any) -> Any:
        return others[0] * np.log1p(hazard)

    def other_starts(self, counts: Counts) -> list[Any]:
        return [np.log(counts.time.max(axis=-1) / 2)]
