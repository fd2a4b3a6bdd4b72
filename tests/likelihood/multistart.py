"""An independent search for a maximum: scipy's BFGS from many random starts, on a textbook likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from censreg.numerics import quiet

_NOISE = 1e-5


@dataclass
class Multistart:
    """`loglike` takes a column for each coordinate, all of order one, and returns a value for each point.

    A likelihood that is not `bounded` has its highest peak for an estimate. Then `is_proper` may rule a peak out.
    `edge` is the highest value on a boundary of the parameters.
    """

    loglike: Callable
    centre: list
    bounded: bool = True
    edge: float = -np.inf
    is_proper: Callable = lambda point: True
    starts: int = 8

    def at(self, points):
        values = self.loglike(*np.atleast_2d(points).T[..., None])
        return np.where(np.isfinite(values), values, -1e10)

    def climb(self, start):
        moves = 1e-5 * np.eye(len(start))

        def loss(point):
            values = -self.at(np.vstack([point, point + moves, point - moves]))
            return values[0], np.subtract(*np.split(values[1:], 2)) / 2e-5

        found = optimize.minimize(loss, start, jac=True, method="BFGS", options={"maxiter": 120, "gtol": 1e-6})
        return found.x, -found.fun

    def is_peak(self, point):
        moves = 1e-4 * np.eye(len(point))

        def slope(at):
            return (self.at(at + moves) - self.at(at - moves)) / 2e-4

        information = np.array([slope(point - move) - slope(point + move) for move in moves]) / 2e-4
        if np.linalg.eigvalsh(information)[0] < 5e-3:
            return False
        return np.abs(np.linalg.solve(information, slope(point))).max() < 1e-2

    @quiet
    def verdict(self, point, llf, rng):
        """Say what is wrong with the estimate `point`, which is None for "there is no maximum"; None if nothing is."""
        starts = (
            self.centre + rng.normal(size=(self.starts, len(self.centre))) * np.linspace(0.2, 1.5, self.starts)[:, None]
        )
        climbs = sorted(map(self.climb, starts), key=lambda climb: -climb[1])
        peaks = (climb for climb in climbs if self.is_proper(climb[0]) and self.is_peak(climb[0]))
        peak, height = next(peaks, (None, -np.inf))
        highest = max(self.edge, climbs[0][1] if self.bounded else height)
        if point is None:
            is_maximum = height > self.edge + 1e-3 and height > highest - _NOISE
            return f"false refusal: {peak} is a maximum, of {height}" if is_maximum else None
        if abs(self.at(point)[0] - llf) > _NOISE:
            return f"llf is {llf}, not {self.at(point)[0]}, at {point}"
        if self.climb(point + 1e-4 * rng.normal(size=len(point)))[1] > llf + _NOISE:
            return f"false maximum: {point} is no peak"
        if highest > llf + _NOISE:
            return f"{llf} at {point} is below {highest}; the best peak is {height} at {peak}"
        return None
