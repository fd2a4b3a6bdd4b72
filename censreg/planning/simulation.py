"""What a plan gives under a distribution, by simulation; it answers the same questions as `Quadrature`."""

from __future__ import annotations

import numpy as np

from censreg.counts import Counts
from censreg.limits import check_limit
from censreg.numerics import Array, Seed, chunks
from censreg.planning.assumption import AssumedLife
from censreg.planning.information import FreeParameters
from censreg.progress import tracked
from censreg.schemes.procedure import Procedure
from censreg.schemes.time_driven_procedure import InspectedProcedure

#: By default so many rows are simulated in all, but no fewer and no more tests than these.
_USUAL_ROWS = 2_000_000
_FEWEST_TESTS, _MOST_TESTS = 200, 20_000
_ROWS_AT_A_TIME = 200_000
_JACKKNIFE_BLOCKS = 100


class Simulation:
    """A number of simulated tests.

    Attributes
    ----------
    reps : int
    durations, counts : (reps,) array
        How long each test took, and how many failures it saw.
    informations : (reps, free, free) array
        An unbiased estimate of the expected information from each test.
    """

    def __init__(
        self, procedure: Procedure, life: AssumedLife, parameters: FreeParameters | None, reps: int | None, rng: Seed
    ) -> None:
        rows = procedure.rows_needed(life)
        self.reps = reps or int(np.clip(_USUAL_ROWS // rows, _FEWEST_TESTS, _MOST_TESTS))
        check_limit("resampled replicates", self.reps, "Lower reps.")
        check_limit("simulated rows", self.reps * rows, "Lower reps.")
        free = 0 if parameters is None else len(parameters.names)
        self.durations = np.empty(self.reps)
        self.counts = np.empty(self.reps)
        self.informations = np.empty((self.reps, free, free))

        information_of = _information_of_counts if isinstance(procedure, InspectedProcedure) else _information_of_times
        generator = np.random.default_rng(rng)
        for part in tracked(list(chunks(self.reps, _ROWS_AT_A_TIME // rows)), "simulating", "batch"):
            tests = procedure.simulate(life, part.stop - part.start, generator)
            self.durations[part] = np.where(tests.units > 0, tests.time, -np.inf).max(axis=1)
            self.counts[part] = tests.failures
            if parameters is not None:
                self.informations[part] = information_of(tests, parameters)

    def expected_failures(self) -> float:
        """Return the mean number of failures seen."""
        return self.counts.mean()

    def chance_of_fewer_failures(self, needed: int) -> float:
        """Return the share of tests with fewer failures than `needed`."""
        return float((self.counts < needed).mean())

    def expected_duration(self) -> float:
        """Return the mean duration."""
        return self.durations.mean()

    def duration_quantile(self, level: float) -> float:
        """Return the time by which a share `level` of the tests had ended."""
        return float(np.quantile(self.durations, np.clip(level, 0, 1), method="inverted_cdf"))

    def information(self, parameters: FreeParameters) -> Array:
        """Return the mean information on the parameters with which the tests were simulated."""
        return self.informations.mean(axis=0)

    def error_of_mean(self, values: Array) -> Array:
        """Return the standard error of the mean of `values`, whose first axis is the tests."""
        return values.std(axis=0, ddof=1) / np.sqrt(self.reps)

    def duration_error(self) -> float:
        """Return the standard error of the mean duration, allowing for one more test at the far end of the range.

        Where the clock ends nearly every test, the few that end otherwise would understate it.
        """
        spread = np.ptp(self.durations) or abs(self.durations[0])
        return float(np.hypot(self.error_of_mean(self.durations), spread / self.reps))

    def chance_error(self, chance: float) -> float:
        """Return the standard error of a share. Laplace's rule keeps it above zero for an event that was never seen."""
        shrunk = (chance * self.reps + 1) / (self.reps + 2)
        return np.sqrt(shrunk * (1 - shrunk) / self.reps)

    def quantile_error(self, level: float) -> float:
        """Return a quarter of the width of the distribution-free 95% interval of a quantile of the duration."""
        margin = 2 * np.sqrt(level * (1 - level) / self.reps)
        return (self.duration_quantile(level + margin) - self.duration_quantile(level - margin)) / 4

    def jackknife_informations(self) -> Array:
        """Return the (blocks, free, free) mean information, leaving out each block of tests in turn."""
        total = self.informations.sum(axis=0)
        blocks = np.array_split(self.informations, min(self.reps, _JACKKNIFE_BLOCKS))
        return np.array([(total - block.sum(axis=0)) / (self.reps - len(block)) for block in blocks])


def _information_of_times(tests: Counts, parameters: FreeParameters) -> Array:
    """Sum the outer products of the scores over each test's failures."""
    is_failure = tests.failed > 0
    scores = np.zeros((*tests.time.shape, len(parameters.names)))
    scores[is_failure] = parameters.hazard_scores(tests.time[is_failure])
    return scores.transpose(0, 2, 1) @ scores


def _information_of_counts(tests: Counts, parameters: FreeParameters) -> Array:
    """Sum the information of the units that enter each interval between inspections."""
    entering = np.cumsum(tests.units[:, ::-1], axis=1)[:, ::-1]
    return np.tensordot(entering, parameters.inspection_information(tests.time[0]), 1)
