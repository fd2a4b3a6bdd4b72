"""The life of a unit that is known to have reached an age."""

from __future__ import annotations

import numpy as np

from censreg.families.base import Family
from censreg.numerics import Array, Values


class Aged(Family):
    """`base`, given survival to `age`. Times are still ages, and the parameters are those of `base`."""

    def __init__(self, base: Family, age: float) -> None:
        self.base, self.age = base, age
        self.name, self.parameters, self.links = base.name, base.parameters, base.links
        self.support, self.is_defective = base.support, base.is_defective

    def _spent(self, *params: Values) -> Array:
        return self.base.cumulative_hazard(np.asarray(self.age), *params)

    def cumulative_hazard(self, t: Values, *params: Values) -> Array:
        return np.maximum(self.base.cumulative_hazard(t, *params) - self._spent(*params), 0.0)

    def log_hazard(self, t: Values, *params: Values) -> Array:
        return self.base.log_hazard(t, *params)

    def final_hazard(self, *params: Values) -> Values:
        return self.base.final_hazard(*params) - self._spent(*params)

    def time_at(self, hazard: Values, *params: Values) -> Array:
        return self.base.time_at(hazard + self._spent(*params), *params)

    def tail_index(self, *params: Values) -> Values:
        return self.base.tail_index(*params)

    def mean_after(self, hazard: Values, *params: Values) -> Array:
        return self.base.mean_after(hazard + self._spent(*params), *params)

    def on_link_scale(self) -> Family:
        return Aged(self.base.on_link_scale(), self.age)
