"""Run a Monte Carlo study in chunks, each with a seed of its own, so that the workers do not matter."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from censreg.arguments import whole_number
from censreg.errors import DataError, warn
from censreg.families.distribution import Distribution
from censreg.limits import LIMITS, check_limit, check_time, limit_of, under_limits
from censreg.numerics import Seed, chunks, quiet
from censreg.progress import progress_bar
from censreg.schemes import Scheme
from censreg.studies.cell import Cell, Chunk, Part
from censreg.studies.checkpoint import Checkpoint, Progress
from censreg.studies.custom import EstimatorFunction
from censreg.studies.samples import Estimator
from censreg.studies.settings import Several, read_estimators, read_losses, read_quantities, read_schemes, read_truths
from censreg.studies.tally import LossFunction, Tallies, Tally
from censreg.studies.truths import Drawn

#: A chunk that takes longer than this is shared out among the workers, part by part.
_SECONDS_FOR_A_TASK = 2.0


def study(
    truths: Several[Distribution | Drawn],
    schemes: Several[Scheme],
    estimators: Several[Estimator | EstimatorFunction] | None = None,
    *,
    reps: int = 1000,
    loss: Several[LossFunction] | None = None,
    groups: int = 1,
    quantities: Sequence[str | tuple[str, float]] = (),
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
    truths : Distribution or Drawn
        Distributions such as ``Weibull.dist(shape=2, scale=1)``, or `studies.Drawn` to draw their parameters.
    schemes : Scheme
        Plans with all their settings.
    estimators : optional
        `studies.ML` (the default), `studies.Spacings`, `studies.Bayes`, `studies.EmpiricalBayes`, or a function. A
        function gets the frame that `scheme.sample` gives, and returns a fit, or a dict from parameter name to an
        estimate or to (estimate, lower, upper). If it raises EstimationError or DataError, the sample counts as failed.
    reps : int
        Samples for each truth and scheme; all estimators see the same ones.
    loss : Loss or function, optional
        Called as ``loss(estimate, truth)``. Gives the column `risk` or, for several, ``risk_<label>``.
    groups : int
        Independent tests in each sample, as empirical Bayes needs. Measures are averaged over them.
    quantities : sequence, optional
        Further estimands, such as ``["mean", "B10", ("quantile", 0.5), ("survival", 100)]``.
    parameters : sequence of str, optional
        Estimate these alone.
    rng : int or Generator, optional
        One seed gives the same result for any number of workers.
    n_jobs : int, optional
        Workers, as in joblib; -1 is one for each core. A joblib backend that is in force is used; loky stands
        in for "multiprocessing".
    checkpoint : path, optional
        A folder in which progress is kept. The same call resumes from it; another study is refused. Without one, a
        study that would take hours is refused.
    progress : bool, optional
        By default a bar appears on a terminal, or in a notebook, once a run has taken two seconds.

    Returns
    -------
    DataFrame
        A row for each truth, scheme, estimator and parameter: `true`, `mean`, `bias`, `rmse`, `mse`, risks, `coverage`
        and `length`, each measure with its Monte Carlo error as ``<name>_se``; and `used`, `failed` and `causes`, which
        count the samples that the measures leave out.

    See Also
    --------
    censreg.studies.table, censreg.studies.plot : Lay the result out as a paper does.

    Examples
    --------
    The ML estimate of a Weibull shape is biased upwards, and more so with fewer failures:

    >>> import censreg as cs
    >>> truth = cs.Weibull.dist(shape=2, scale=1)
    >>> plans = {m: cs.schemes.TypeII(n=20, failures=m) for m in (5, 20)}
    >>> results = cs.study(truth, plans, parameters=["shape"], reps=1000, rng=1)
    >>> results["bias"].round(1).tolist()
    [1.2, 0.2]
    """
    labelled_estimators = read_estimators(estimators)
    losses = read_losses(loss)
    labelled_truths = read_truths(truths)
    estimands = read_quantities(quantities, labelled_truths.values())
    wanted = [parameters] if isinstance(parameters, str) else parameters
    reps = whole_number("reps", reps)
    groups = whole_number("groups", groups)
    plans = read_schemes(schemes)

    cells = []
    for (truth_label, truth), (plan_label, plan) in product(labelled_truths.items(), plans.items()):
        labels = {"truth": truth_label, "scheme": plan_label}
        cells.append(Cell(labels, truth, plan, labelled_estimators, reps, losses, groups, estimands, wanted))
    results = run_cells(cells, rng, n_jobs, checkpoint, progress)
    _warn_of_estimands_not_given(results, wanted or ())
    _warn_of_samples_left_out(results)
    return results


def run_cells(
    cells: Sequence[Cell],
    rng: Seed,
    n_jobs: int | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> pd.DataFrame:
    """Run the cells, and return a row for each estimator and estimand of each. The arguments are those of `study`."""
    import joblib

    workers = _workers(n_jobs)
    total = sum(cell.reps for cell in cells)
    check_limit("study replicates", total, "Ask for fewer.")
    seconds = [cell.seconds_for_a_sample() for cell in cells]
    if checkpoint is None:
        in_all = sum(cell.reps * each for cell, each in zip(cells, seconds, strict=True))
        remedy = (
            "Ask for fewer replicates, or use more workers, or give checkpoint=, with which a study may take any time."
        )
        check_time(in_all / joblib.effective_n_jobs(n_jobs), remedy)
    entropy = np.random.default_rng(rng).integers(2**32, size=4).tolist()
    file = None if checkpoint is None else Checkpoint(checkpoint, cells)
    state = Progress(entropy) if file is None else file.open(entropy, seeded=rng is not None)
    cells = cells if file is None else file.cells

    sizes = [cell.chunk_size() for cell in cells]
    finished = sum(chunk.reps for chunk in islice(_chunks_of(cells, sizes), state.done))
    if finished == total:
        return _frame(cells, state.tallies)

    pending = islice(_chunks_of(cells, sizes), state.done, None)
    limits = {name: limit_of(name) for name in LIMITS} | {"minutes of work": np.inf}  # the time has been judged
    tasks = (joblib.delayed(_run)(*task, state.entropy, limits) for task in _tasks_of(pending, seconds))
    with progress_bar("study", total, "rep", done=finished, show=progress) as advance:
        try:
            # Results are merged in order, so that even the rounding is the same for any number of workers.
            of_chunk: Tallies = {}
            for outcome in workers(tasks):
                for key, tally in chain.from_iterable(tallies.items() for tallies in outcome.by_part):
                    of_chunk.setdefault(key, Tally()).add(tally)
                advance(outcome.reps)
                if outcome.ends_chunk:
                    state.add(of_chunk)
                    of_chunk = {}
                    if file is not None:
                        file.write_if_due(state)
        finally:
            if file is not None:
                file.write(state)
    return _frame(cells, state.tallies)


def _workers(n_jobs: int | None) -> Callable[[Iterable[object]], Iterator[_Outcome]]:
    """Return joblib's workers. They must hand back each result as it comes, for the checkpoint and the bar."""
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    if backend.supports_return_generator:
        return joblib.Parallel(n_jobs, return_as="generator")
    if isinstance(backend, joblib.parallel.MultiprocessingBackend):  # loky is its successor, on the same cores
        return joblib.Parallel(joblib.effective_n_jobs(n_jobs), backend="loky", return_as="generator")
    raise DataError(
        f"joblib's {type(backend).__name__} cannot hand back results as they come, which a study needs. Use the "
        'backend "loky", "threading" or "dask".'
    )


def _chunks_of(cells: Sequence[Cell], sizes: Sequence[int]) -> Iterator[Chunk]:
    for cell_number, (cell, size) in enumerate(zip(cells, sizes, strict=True)):
        for number, samples in enumerate(chunks(cell.reps, size)):
            yield Chunk(cell, cell_number, number, reps=samples.stop - samples.start)


def _tasks_of(pending: Iterable[Chunk], seconds: Sequence[float]) -> Iterator[tuple[Chunk, list[Part]]]:
    for chunk in pending:
        if chunk.reps * seconds[chunk.cell_number] > _SECONDS_FOR_A_TASK:
            yield from ((chunk, [part]) for part in chunk.parts())
        else:
            yield chunk, chunk.parts()


class _Outcome(NamedTuple):
    """The tallies of a task, the replicates that it counts for, and whether it is its chunk's last."""

    by_part: list[Tallies]
    reps: int
    ends_chunk: bool


def _run(chunk: Chunk, parts: list[Part], entropy: Sequence[int], limits: Mapping[str, float]) -> _Outcome:
    """Run a task, perhaps in another process. That must have the caller's limits, and draw no bar of its own."""
    with under_limits(limits), progress_bar("study", show=False):
        by_part = chunk.run(entropy, parts)
    every = chunk.parts()
    counted = [part.tests for part in parts if part.batch_size == every[0].batch_size]
    reps = sum(tests.stop - tests.start for tests in counted) // chunk.cell.groups
    return _Outcome(by_part, reps, parts[-1] == every[-1])


@quiet
def _frame(cells: Sequence[Cell], tallies: Tallies) -> pd.DataFrame:
    if not tallies:
        raise DataError("No estimator gives any of the `parameters` asked for.")
    rows = []
    # The sort is stable, so an estimator's estimands stay in its own order.
    for key in sorted(tallies, key=lambda key: key[:2]):
        cell_number, estimator_number, estimand = key
        cell = cells[cell_number]
        estimator_label = list(cell.estimators)[estimator_number]
        labels = {**cell.labels, "estimator": estimator_label, "parameter": estimand}
        rows.append({**labels, "reps": cell.reps, **tallies[key].row()})
    frame = pd.DataFrame(rows)
    last = ["used", "failed", "causes"]
    return frame[[*frame.columns.drop(last), *last]]


def _warn_of_estimands_not_given(results: pd.DataFrame, wanted: Sequence[str]) -> None:
    given = set(results["parameter"])
    if absent := [name for name in wanted if name not in given]:
        warn(
            f"No estimator gives {', '.join(map(repr, absent))}, which `parameters` asks for. Is it misspelt, held "
            "fixed, or missing from `quantities`?"
        )


def _warn_of_samples_left_out(results: pd.DataFrame) -> None:
    incomplete = results[results["causes"] != ""]
    if len(incomplete):
        first = incomplete.iloc[0]
        warn(
            f"{len(incomplete)} of {len(results)} rows leave some samples out of their measures; see the columns "
            f"'failed' and 'causes'. For {first['estimator']}, {first['parameter']}: {first['causes']}."
        )
