"""The distribution that a planner assumes, as a map between time and cumulative hazard that holds in the far tail."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from censreg.errors import DataError, collected_warnings, spelt
from censreg.families.base import Family
from censreg.families.distribution import Distribution
from censreg.numerics import Array, Values, find_root
from censreg.planning.panels import LARGEST_HAZARD
from censreg.schemes.lifetimes import Lifetimes

#: The cumulative hazard at which the survival is about 1e-16, and so is lost when it is taken from 1.
_HAZARD_AT_ROUNDING = 36.0
#: Near the largest float. A time beyond it cannot be trusted, and a hazard is capped there.
_HUGE = 1e290


class _Tail(NamedTuple):
    """Past the last point that the distribution gets right, time goes on as time * exp(growth * further hazard)."""

    hazard: float
    time: float
    growth: float


class AssumedLife(Lifetimes):
    """One continuous distribution, of censreg or of scipy.

    Attributes
    ----------
    dist : distribution
        As the user gave it.
    median, longest : float
        The median life, and the end of the support, which may be inf.
    """

    def __init__(self, dist: object) -> None:
        super().__init__(dist)
        self.dist = dist
        if isinstance(dist, Distribution):
            _require_plannable(dist.family)
        median = self.quantile(0.5)
        if np.ndim(median):
            raise DataError("dist holds several distributions; give each parameter one value.")
        # scipy's random variables all have both methods, and a discrete one has an infinite density.
        if not hasattr(dist, "pdf") or (hasattr(dist, "pmf") and dist.pdf(median) == np.inf):
            raise DataError("dist must be a continuous distribution; for counts, plan a ProgressiveInterval test.")
        has_infinite_parameter = isinstance(dist, Distribution) and np.isinf([*dist.params.values()]).any()
        if has_infinite_parameter or not np.isfinite(median):
            raise DataError(f"{self} has no finite median; check its parameters.")
        lowest = self.quantile(1e-12)
        if lowest < 0 and median - lowest > 1e6 * (median - self.quantile(0.25)):
            raise DataError(f"{self} has a heavy tail of negative lives; assume a distribution of lifetimes.")
        end = dist.support()[1] if hasattr(dist, "support") else self.quantile(1.0)
        self.median = float(median)
        self.longest = np.inf if np.isnan(end) else float(end)

    def __str__(self) -> str:
        dist = self.dist
        if hasattr(dist, "dist") and hasattr(dist, "args") and hasattr(dist, "kwds"):  # a frozen scipy distribution
            arguments = [*map(str, dist.args), *(f"{name}={value}" for name, value in dist.kwds.items())]
            return f"{dist.dist.name}({', '.join(arguments)})"
        return " ".join(str(getattr(dist, "name", None) or dist).split())

    def hazard_by(self, time: float) -> float:
        """Return the cumulative hazard at one time, which may be infinite. It is inf only once all have failed."""
        if time >= self.longest:
            return np.inf
        if time == -np.inf:
            return 0.0
        # Where scipy's survival underflows the life is still not at its end. Adding zero turns -0.0 into 0.0.
        return min(float(self.hazard_at(time)) + 0.0, _HUGE)

    @property
    def growth(self) -> float:
        """The rate at which log time grows with the cumulative hazard, far out: one over the tail index."""
        return self._tail.growth

    def extended_time_at(self, hazard: Array) -> Array:
        """Invert the cumulative hazard; past the point where the distribution can, continue its power tail."""
        tail = self._tail
        within_reach = self._far_time_at(np.minimum(hazard, tail.hazard))
        continued = tail.time * np.exp(tail.growth * (hazard - tail.hazard))
        return np.where(hazard > tail.hazard, np.minimum(continued, self.longest), within_reach)

    def _far_time_at(self, hazard: Array) -> Array:
        """Invert the cumulative hazard. Far out, scipy's own inverses warn or raise, so there solve for the time."""
        far = hazard > _HAZARD_AT_ROUNDING
        if isinstance(self.dist, Distribution) or not far.any():
            return self.time_at(hazard)
        time = np.array(self.time_at(np.where(far, 1.0, hazard)), dtype=float)

        def excess(log_gap: Values) -> Array:
            return np.log(self.hazard_at(self.median + np.exp(log_gap)) / hazard[far])

        start = np.log(self.quantile(0.999) - self.median)
        log_gap = find_root(excess, np.full(far.sum(), start), reach=700.0, tolerance=1e-14)
        time[far] = self.median + np.exp(log_gap)
        return time

    @cached_property
    def _tail(self) -> _Tail:
        if np.isfinite(self.longest):
            last_time = self.time_at(np.array([_HAZARD_AT_ROUNDING]))[0]
            return _Tail(_HAZARD_AT_ROUNDING, float(last_time), growth=0.0)

        # Many of scipy's distributions lose their tail near a survival of 1e-16; a round trip shows where.
        hazards = np.geomspace(0.5, LARGEST_HAZARD, 60)
        times = self._far_time_at(hazards)
        with collected_warnings():  # of the very loss that is being looked for
            comes_back = np.abs(self.hazard_at(times) - hazards) < 1e-6
        sound = (times < _HUGE) & (comes_back | (hazards < 10))
        last = max(int(np.cumprod(sound).sum()) - 1, 1)

        growth = np.log(times[last] / times[last - 1]) / (hazards[last] - hazards[last - 1])
        if abs(growth - np.round(growth)) < 1e-5 * growth:
            growth = np.round(growth)  # a whole number decides between a finite and an infinite mean
        if isinstance(self.dist, Distribution):
            tail_index = float(self.dist.family.tail_index(*self.dist.params.values()))
            if np.isfinite(tail_index):
                growth = 1 / tail_index
        return _Tail(float(hazards[last]), float(times[last]), float(growth) if growth > 0 else 0.0)


def _require_plannable(family: Family) -> None:
    """Planning needs a life that ends, whose hazard has no jumps, and of which only the time is seen."""
    kinds = {"competing modes": family.modes, "step stress": family.step_starts, "limited failure": family.is_defective}
    for kind, applies in kinds.items():
        if applies:
            raise DataError(
                f"Planning does not take a life with {kind}. Compare plans for it "
                f"{spelt('with censreg.study()', 'by a study in Python')}."
            )
