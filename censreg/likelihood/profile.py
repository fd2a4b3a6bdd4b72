"""Profile likelihood of any smooth function of the parameters.

Whatever maximises the likelihood less a penalty on (g - target)^2 also maximises it among the points with its own
value of g. So ordinary Newton steps trace the profile of g exactly, with no constraint to solve.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from censreg.families.jet import Jet, by_differences
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.threshold import climb
from censreg.numerics import Array, quiet


@dataclass(frozen=True)
class Target:
    """A function of `eta`, at the one row of covariates in `designs`."""

    function: Callable[[list[Any]], Any]
    designs: Mapping[int, Array]

    def value(self, likelihood: Likelihood, beta: Array) -> Array:
        """Evaluate at each row of `beta`."""
        return self.function(likelihood.predictors(beta, self.designs))[:, 0]

    def jet(self, likelihood: Likelihood, beta: Array) -> Jet:
        """Evaluate with derivatives in `eta`."""
        return link_jet(likelihood, self.function, likelihood.predictors(beta, self.designs))


def link_jet(likelihood: Likelihood, function: Callable[[list[Any]], Any], eta: list[Array]) -> Jet:
    """Differentiate a function of `eta` in the entries that the likelihood leaves free."""
    units = likelihood.family.link_units(eta)
    shape = np.zeros(np.broadcast(*eta).shape)
    steps = {i: 2e-4 * np.minimum(units[i], np.inf if likelihood.family.unbounded else 1.0) for i in likelihood.slices}
    return by_differences(lambda point: function(point) + shape, eta, steps)


class _Penalised(Likelihood):
    target: Target
    aim: float
    stiffness: float

    @classmethod
    def around(cls, likelihood: Likelihood, target: Target, aim: float, stiffness: float) -> _Penalised:
        made = cls(likelihood.family, likelihood.counts, likelihood.designs, likelihood.fixed)
        made.target, made.aim, made.stiffness = target, aim, stiffness
        return made

    def holding(self, index: int, link: Any) -> Likelihood:
        return self.around(super().holding(index, link), self.target, self.aim, self.stiffness)

    def take(self, samples: Any) -> Likelihood:
        return copy(self)

    def value(self, beta: Array) -> Array:
        return super().value(beta) - self.stiffness / 2 * (self.target.value(self, beta) - self.aim) ** 2

    def derivatives(self, beta: Array) -> tuple[Array, Array, Array]:
        totals = super().derivatives(beta)
        miss = self.target.jet(self, beta) - self.aim
        self.accumulate(totals, miss * miss * (-self.stiffness / 2), self.target.designs)
        return totals


class Profile:
    """The profile of `target` for one sample whose maximum is at `beta`; `error` is its rough standard error."""

    def __init__(self, likelihood: Likelihood, beta: Array, target: Target, error: float) -> None:
        self.likelihood, self.target, self.error = likelihood, target, error
        self.top = float(likelihood.value(beta[None])[0])
        self.estimate = float(target.value(likelihood, beta[None])[0])
        self._visited = {self.estimate: beta[None]}

    @quiet
    def point(self, aim: float) -> tuple[float, float]:
        """Return a value of the target close to `aim`, and twice the fall in log-likelihood there."""
        start = self._visited[min(self._visited, key=lambda seen: abs(seen - aim))]
        stiffness = 50 / max(self.error, abs(aim - self.estimate) / 3) ** 2
        beta = climb(_Penalised.around(self.likelihood, self.target, aim, stiffness), start).beta
        fall = 2 * (self.top - float(self.likelihood.value(beta)[0]))
        if np.isfinite(fall):
            self._visited[aim] = beta
        return float(self.target.value(self.likelihood, beta)[0]), fall

    def limit(self, level: float) -> float:
        """Return the confidence limit with probability `level` below it; infinite if the profile stays too high."""
        z = float(special.ndtri(level))
        if z == 0 or not np.isfinite(z) or not self.error > 0:
            return self.estimate + (z if np.isinf(z) else 0.0)

        def excess(aim: float) -> float:
            return float(np.sqrt(np.clip(self.point(aim)[1], 0.0, 1e6))) - abs(z)

        near, step = self.estimate, np.sign(z) * min(0.6 * abs(z) * self.error, 1e300)
        reach = 1e6 * self.error if self.likelihood.family.unbounded else 300.0
        while abs(step) < reach:
            far = self.estimate + step
            if excess(far) > 0:
                return self.point(optimize.brentq(excess, near, far, xtol=1e-9 * self.error))[0]
            near, step = far, step * 1.6
        return float(np.sign(z) * np.inf)
