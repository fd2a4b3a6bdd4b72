"""What a plan gives under a distribution, by simulation; it answers the same questions as `Course`."""

from __future__ import annotations

from typing import Any

import numpy as np

from censreg.limits import check_limit
from censreg.numerics import Array, Seed, chunks
from censreg.planning.clock import Clock
from censreg.planning.parameters import Parameters
from censreg.schemes import ProgressiveInterval
from censreg.schemes.time_driven import TimeDriven


class Simulation:
    """The duration, failures and information of each of `reps` simulated tests."""

    def __init__(self, scheme: Any, clock: Clock, parameters: Parameters | None, reps: int | None, rng: Seed) -> None:
        inspected = isinstance(scheme, ProgressiveInterval)
        if isinstance(scheme, TimeDriven):
            rows = len(scheme.times or ()) if inspected else scheme._units
        else:
            rows = scheme._most_failures(clock)
        self.reps = reps or int(np.clip(2_000_000 // rows, 200, 20_000))
        check_limit("resampled replicates", self.reps, "Lower reps.")
        check_limit("simulated rows", self.reps * rows, "Lower reps.")
        generator, size = np.random.default_rng(rng), 0 if parameters is None else len(parameters.free)
        self.durations, self.counts = np.empty(self.reps), np.empty(self.reps)
        self.informations = np.empty((self.reps, size, size))
        for part in chunks(self.reps, 200_000 // rows):
            batch = scheme._simulate(clock, part.stop - part.start, generator)
            self.durations[part] = np.where(batch.units > 0, batch.time, -np.inf).max(axis=1)
            self.counts[part] = batch.failures
            if parameters is not None and inspected:
                entering = np.cumsum(batch.units[:, ::-1], axis=1)[:, ::-1]
                self.informations[part] = np.tensordot(entering, parameters.inspection_information(batch.time[0]), 1)
            elif parameters is not None:
                scores = np.zeros((*batch.time.shape, size))
                scores[batch.failed > 0] = parameters.scores(batch.time[batch.failed > 0])
                self.informations[part] = scores.transpose(0, 2, 1) @ scores

    def failures(self) -> float:
        return self.counts.mean()

    def fewer_than(self, needed: int) -> float:
        return float((self.counts < needed).mean())

    def duration(self) -> float:
        return self.durations.mean()

    def duration_quantile(self, level: float) -> float:
        return float(np.quantile(self.durations, np.clip(level, 0, 1), method="inverted_cdf"))

    def information(self, parameters: Parameters) -> Array:
        return self.informations.mean(axis=0)

    def error(self, values: Array) -> Array:
        """Standard error of the mean of one value for each test."""
        return values.std(axis=0, ddof=1) / np.sqrt(self.reps)

    def duration_error(self) -> float:
        """Standard error of the mean duration, allowing for one more test at the far end of the range.

        Where the clock ends nearly every test, the few that end otherwise would understate it.
        """
        spread = np.ptp(self.durations) or abs(self.durations[0])
        return float(np.hypot(self.error(self.durations), spread / self.reps))

    def chance_error(self, chance: float) -> float:
        """Standard error of a share; not zero merely because the event was never seen."""
        shrunk = (chance * self.reps + 1) / (self.reps + 2)
        return np.sqrt(shrunk * (1 - shrunk) / self.reps)

    def quantile_error(self, level: float) -> float:
        """A quarter of the distribution-free 95% interval of a quantile."""
        margin = 2 * np.sqrt(level * (1 - level) / self.reps)
        return (self.duration_quantile(level + margin) - self.duration_quantile(level - margin)) / 4

    def jackknife_informations(self) -> Array:
        """The mean information without each of up to 100 blocks of tests."""
        blocks, total = np.array_split(self.informations, min(self.reps, 100)), self.informations.sum(axis=0)
        return np.array([(total - block.sum(axis=0)) / (self.reps - len(block)) for block in blocks])
