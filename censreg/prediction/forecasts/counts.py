"""The law of a number of failures, averaged over what the parameters might be."""

from __future__ import annotations

import numpy as np
from scipy import stats

from censreg.numerics import Array


def count_quantile(probability: float, mean: Array, variance: Array, units: float) -> int:
    """Return a quantile of the failures among `units`, whose `mean` and `variance` are given for each of some members.

    For one member they are a sum of binomials, which is taken as the single binomial with that mean and variance. That
    is exact for units of one age.
    """
    chance = np.clip(np.nan_to_num(1 - variance / mean), 1e-12, 1.0)
    size = mean / chance

    def cdf(failures: int) -> float:
        below = stats.beta.sf(chance, failures + 1, size - failures)
        return float(np.where(failures < size * (1 - 1e-12), below, 1.0).mean())

    low, high = -1, int(np.ceil(min(units, np.max(mean + 10 * np.sqrt(variance) + 10))))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if cdf(middle) >= probability else (middle, high)
    return high
