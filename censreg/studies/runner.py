"""Run a Monte Carlo study in chunks, each with a seed of its own, so that the workers do not matter."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from censreg.arguments import whole_number
from censreg.errors import CensregWarning, DataError
from censreg.families.quantities import Quantity
from censreg.limits import check_limit
from censreg.numerics import Seed, chunks, quiet
from censreg.schemes import Scheme
from censreg.schemes.base import Lifetimes, require_plan
from censreg.studies.checkpoint import Checkpoint, Tallies
from censreg.studies.custom import OwnFunction
from censreg.studies.likelihood import ML
from censreg.studies.samples import Estimator, Samples
from censreg.studies.tally import Tally
from censreg.studies.truths import Drawn, family_of, read_truth

_CHUNK, _CHUNK_ROWS = 1000, 400_000


@dataclass(frozen=True)
class Cell:
    """One truth under one plan, with the estimators that share its samples. `labels` name the first two."""

    labels: Mapping[str, Any]
    truth: Any
    scheme: Scheme
    estimators: Mapping[Any, Estimator]
    reps: int
    losses: Mapping[str, Any]
    groups: int = 1
    quantities: Sequence[tuple[str, Any]] = ()
    wanted: Sequence[str] | None = None

    def simulate(self, reps: int, rng: np.random.Generator) -> Samples:
        """Draw the truths, and run their tests."""
        size = reps * self.groups
        truth = self.truth._draw(size, rng) if isinstance(self.truth, Drawn) else self.truth
        items = self.scheme._simulate(Lifetimes(truth), size, rng)
        return Samples(self.scheme, truth, items, self.groups, self.quantities, self.wanted)

    @quiet
    def chunk_size(self) -> int:
        """Replicates simulated at a time."""
        rows = self.simulate(1, np.random.default_rng(0)).items.time.size
        return max(min(_CHUNK // self.groups, _CHUNK_ROWS // rows), 1)


@quiet
def _run_chunk(cell: Cell, number: int, chunk: int, reps: int, entropy: Any) -> tuple[int, Tallies]:
    def generator(*key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number, chunk, *key)))

    samples, estimators = cell.simulate(reps, generator()), list(cell.estimators.values())
    tallies: Tallies = {}
    # Each estimator works in parts of its own size, so that its results do not depend on its company.
    for size in sorted({estimator._batch for estimator in estimators}):
        for tests in chunks(len(samples), max(size // cell.groups, 1) * cell.groups):
            part = samples.part(tests)
            for place, estimator in enumerate(estimators):
                if estimator._batch == size:
                    family = None if estimator.model is None else family_of(estimator.model)
                    for name, estimate in estimator._estimate(part, generator(tests.start)).items():
                        tally = Tally.of(estimate, part.true_value(name, family), cell.losses, cell.groups)
                        tallies.setdefault((number, place, name), Tally()).add(tally)
    return reps, tallies


def run_cells(
    cells: Sequence[Cell],
    rng: Seed,
    n_jobs: int | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> pd.DataFrame:
    """Run the cells, and return a row for each estimator and estimand of each."""
    import joblib
    from tqdm.auto import tqdm

    total = sum(cell.reps for cell in cells)
    check_limit("study replicates", total, "Ask for fewer.")
    entropy = np.random.default_rng(rng).integers(2**32, size=4).tolist()
    state, sizes = Checkpoint(checkpoint, cells, entropy, seeded=rng is not None), [cell.chunk_size() for cell in cells]

    def tasks() -> Iterator[tuple[Cell, int, int, int, Any]]:
        for number, (cell, size) in enumerate(zip(cells, sizes, strict=True)):
            for chunk, part in enumerate(chunks(cell.reps, size)):
                yield cell, number, chunk, part.stop - part.start, state.entropy

    finished = sum(task[3] for task in islice(tasks(), state.done))
    pending = (joblib.delayed(_run_chunk)(*task) for task in islice(tasks(), state.done, None))
    hidden = None if progress is None else not progress
    with tqdm(
        total=total, initial=finished, unit="rep", disable=hidden, delay=0 if progress else 2, leave=False
    ) as bar:
        try:
            # Chunks are merged in order, so that even the rounding is the same for any number of workers.
            for reps, tallies in joblib.Parallel(n_jobs, return_as="generator")(pending) if finished < total else ():
                state.add(tallies)
                bar.update(reps)
        finally:
            state.write()
    return _frame(cells, state.tallies)


@quiet
def _frame(cells: Sequence[Cell], tallies: Tallies) -> pd.DataFrame:
    rows = []
    for (number, place, name), tally in sorted(tallies.items(), key=lambda item: item[0][:2]):
        cell = cells[number]
        rows.append(
            {
                **cell.labels,
                "estimator": list(cell.estimators)[place],
                "parameter": name,
                "reps": cell.reps,
                **tally.row(),
            }
        )
    if not rows:
        raise DataError("No estimator gives any of the `parameters` asked for.")
    frame, last = pd.DataFrame(rows), ["used", "failed", "causes"]
    return frame[[*frame.columns.drop(last), *last]]


def _labelled(name: str, given: Any, read: Any, show: Any = repr) -> dict[Any, Any]:
    """Accept one thing, a sequence of them, or a dict from label to thing."""
    if isinstance(given, Mapping):
        items = {label: read(value) for label, value in given.items()}
    else:
        items = {}
        for value in map(read, given if isinstance(given, list | tuple) else [given]):
            items[f"{label} #{len(items) + 1}" if (label := show(value)) in items else label] = value
    if not items:
        raise DataError(f"{name} is empty.")
    return items


def _read_estimator(estimator: Any) -> Estimator:
    if isinstance(estimator, type) or not (isinstance(estimator, Estimator) or callable(estimator)):
        raise DataError(f"An estimator must be ML(), Bayes(...), EmpiricalBayes(...) or a function; got {estimator!r}.")
    return estimator if isinstance(estimator, Estimator) else OwnFunction(estimator)


def _read_loss(loss: Any) -> Any:
    if isinstance(loss, type) or not callable(loss):
        raise DataError(f"A loss must be callable as loss(estimate, truth), such as Linex(0.5); got {loss!r}.")
    return loss


def study(
    truths: Any,
    schemes: Any,
    estimators: Any = None,
    *,
    reps: int = 1000,
    loss: Any = None,
    groups: int = 1,
    quantities: Sequence[Any] = (),
    parameters: Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a Monte Carlo study of every estimator, for every truth under every scheme.

    Each of the first three arguments, and `loss`, is one object, a list, or a dict from label to object.

    Parameters
    ----------
    truths
        Distributions such as ``Weibull.dist(shape=2, scale=1)``, or `studies.Drawn` to draw their parameters.
    schemes
        Plans with all their settings.
    estimators
        `studies.ML` (the default), `studies.Bayes`, `studies.EmpiricalBayes`, or a function. A function gets the
        frame that `scheme.sample` gives, and returns a fit, or a dict from parameter name to an estimate or to
        (estimate, lower, upper). If it raises EstimationError or DataError, the sample counts as failed.
    reps : int
        Samples for each truth and scheme; all estimators see the same ones.
    loss : optional
        Gives the column `risk` or, for several, ``risk_<label>``.
    groups : int
        Independent tests in each sample, as empirical Bayes needs. Measures are averaged over them.
    quantities : sequence, optional
        Further estimands, such as ``["mean", ("quantile", 0.1), ("survival", 100)]``.
    parameters : sequence of str, optional
        Estimate these alone.
    rng : int or Generator, optional
        One seed gives the same result for any number of workers.
    n_jobs : int, optional
        Workers, as in joblib; -1 is one for each core. A joblib backend that is in force is used.
    checkpoint : path, optional
        A folder in which progress is kept. The same call resumes from it; another study is refused.
    progress : bool, optional
        By default a bar appears on a terminal, or in a notebook, once a run has taken two seconds.

    Returns
    -------
    DataFrame
        A row for each truth, scheme, estimator and parameter: `true`, `mean`, `bias`, `rmse`, risks, `coverage` and
        `length`, each measure with its Monte Carlo error as ``<name>_se``; and `used`, `failed` and `causes`, which
        count the samples that the measures leave out.
    """
    estimators = _labelled("estimators", ML() if estimators is None else estimators, _read_estimator)
    losses = {} if loss is None else _labelled("loss", loss, _read_loss, lambda x: getattr(x, "__name__", repr(x)))
    single = not isinstance(loss, Mapping | list | tuple)
    losses = {"risk" if single else f"risk_{label}": function for label, function in losses.items()}
    truths = _labelled("truths", truths, read_truth)
    pairs = [
        (x, None) if isinstance(x, str) else tuple(x)
        for x in ([quantities] if isinstance(quantities, str) else quantities)
    ]
    for truth, pair in product(truths.values(), pairs):
        if len(pair) != 2 or np.ndim(Quantity(truth.family, *pair).at):
            raise DataError(f"Each of quantities must be a name, or a pair such as ('survival', 100); got {pair!r}.")
    wanted = [parameters] if isinstance(parameters, str) else parameters
    settings = whole_number("reps", reps), losses, whole_number("groups", groups), pairs, wanted
    plans = _labelled("schemes", schemes, lambda scheme: require_plan(scheme, "simulate"), str)
    cells = [
        Cell({"truth": truth_label, "scheme": scheme_label}, truth, scheme, estimators, *settings)
        for (truth_label, truth), (scheme_label, scheme) in product(truths.items(), plans.items())
    ]
    frame = run_cells(cells, rng, n_jobs, checkpoint, progress)
    if (incomplete := frame["causes"] != "").any():
        first = frame[incomplete].iloc[0]
        warnings.warn(
            f"{incomplete.sum()} of {len(frame)} rows leave some samples out of their measures; see the columns "
            f"'failed' and 'causes'. For {first['estimator']}, {first['parameter']}: {first['causes']}.",
            CensregWarning,
            stacklevel=2,
        )
    return frame
