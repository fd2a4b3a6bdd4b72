"""One truth under one plan: simulate a chunk of its samples, and tally what each estimator makes of them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from censreg.families.distribution import Distribution
from censreg.numerics import chunks, quiet
from censreg.schemes import Scheme
from censreg.schemes.lifetimes import Lifetimes
from censreg.schemes.procedure import procedure_of
from censreg.studies.samples import Estimator, Samples
from censreg.studies.tally import LossFunction, Tallies, Tally
from censreg.studies.truths import Drawn

# These two decide which seed each sample gets, so a change to either changes every seeded study.
_MOST_TESTS_IN_A_CHUNK = 1000
_MOST_ROWS_IN_A_CHUNK = 400_000


@dataclass(frozen=True)
class Cell:
    """One truth under one plan, with the estimators that share its samples.

    Attributes
    ----------
    labels : mapping
        The leading columns of the cell's rows in the result, such as the names of the truth and of the plan.
    estimators : mapping
        By a label of any type.
    reps : int
        The number of samples, each of `groups` independent tests.
    losses : mapping
        By the name of the column that holds the risk.
    quantities : sequence of (which, at)
        The estimands besides the parameters.
    wanted : sequence of str, or None
        The estimands to report; None means all.
    """

    labels: Mapping[str, Hashable]
    truth: Distribution | Drawn
    scheme: Scheme
    estimators: Mapping[Any, Estimator]
    reps: int
    losses: Mapping[str, LossFunction]
    groups: int = 1
    quantities: Sequence[tuple[str, float | None]] = ()
    wanted: Sequence[str] | None = None

    def simulate(self, reps: int, rng: np.random.Generator) -> Samples:
        """Draw the truths, and run their tests."""
        tests = reps * self.groups
        truth = self.truth._draw(tests, rng) if isinstance(self.truth, Drawn) else self.truth
        lifetimes = Lifetimes(truth)
        items = lifetimes.complete_outcomes(procedure_of(self.scheme).simulate(lifetimes, tests, rng), rng)
        return Samples(self.scheme, truth, items, self.groups, self.quantities, self.wanted)

    @quiet
    def _one_sample(self) -> Samples:
        return self.simulate(1, np.random.default_rng(0))

    def chunk_size(self) -> int:
        """Return the number of samples to simulate at a time."""
        size = min(_MOST_TESTS_IN_A_CHUNK // self.groups, _MOST_ROWS_IN_A_CHUNK // self._one_sample().items.time.size)
        return max(size, 1)

    @cached_property
    def batch_sizes(self) -> list[int]:
        """The number of tests that each estimator takes at a time."""
        sample = self._one_sample()
        return [estimator._batch_size(sample) for estimator in self.estimators.values()]

    def seconds_for_a_sample(self) -> float:
        """Return about the least time that a sample takes: that of its slowest estimator, as they share much."""
        sample = self._one_sample()
        rows = sample.items.time.shape[1]
        estimators = self.estimators.values()
        return self.groups * max(x._seconds(sample.family_fitted_by(x.model), rows) for x in estimators)


class Part(NamedTuple):
    """Some tests of a chunk, for the estimators that take `batch_size` at a time."""

    batch_size: int
    tests: slice


@dataclass(frozen=True)
class Chunk:
    """A worker's task: `reps` samples of a cell. Its place in the study gives it a seed of its own."""

    cell: Cell
    cell_number: int
    number: int
    reps: int

    def parts(self) -> list[Part]:
        """Each estimator works in parts of its own size, so that its results do not depend on its company."""
        groups = self.cell.groups
        sizes = sorted(set(self.cell.batch_sizes))
        return [
            Part(size, tests) for size in sizes for tests in chunks(self.reps * groups, max(size // groups, 1) * groups)
        ]

    @quiet
    def run(self, entropy: Sequence[int], parts: Sequence[Part]) -> list[Tallies]:
        """Simulate the samples, and tally the estimators on each of some `parts`."""
        samples = self.cell.simulate(self.reps, self._generator(entropy))
        return [self._run_part(samples.part(part.tests), part, entropy) for part in parts]

    def _run_part(self, samples: Samples, part: Part, entropy: Sequence[int]) -> Tallies:
        tallies: Tallies = {}
        for number, estimator in enumerate(self.cell.estimators.values()):
            if self.cell.batch_sizes[number] == part.batch_size:
                rng = self._generator(entropy, part.tests.start)
                for estimand, tally in self._tally(estimator, samples, rng).items():
                    tallies[self.cell_number, number, estimand] = tally
        return tallies

    def _generator(self, entropy: Sequence[int], *key: int) -> np.random.Generator:
        seed = np.random.SeedSequence(entropy, spawn_key=(self.cell_number, self.number, *key))
        return np.random.default_rng(seed)

    def _tally(self, estimator: Estimator, samples: Samples, rng: np.random.Generator) -> dict[str, Tally]:
        fitted_family = samples.family_fitted_by(estimator.model)
        tallies = {}
        for estimand, estimate in estimator._estimate(samples, rng).items():
            truth = samples.true_value(estimand, fitted_family)
            tallies[estimand] = Tally.of(estimate, truth, self.cell.losses, self.cell.groups)
        return tallies
