"""From the user's inputs and scheme to the experiment that was observed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from censreg.data.evident_plans import MOST_INSPECTIONS, withdrew_at_failures
from censreg.data.experiment import ObservedExperiment
from censreg.data.inputs import Inputs
from censreg.data.replay import varies_within_tests
from censreg.data.responses import record_of
from censreg.errors import DataError, Remedy
from censreg.numerics import Array
from censreg.schemes import Complete, ProgressiveInterval, ProgressiveTypeII, Scheme
from censreg.schemes.procedure import procedure_of
from censreg.schemes.record import Record

#: The plans that the counts can imply. They are made once, since that costs a noticeable share of a small fit.
_COMPLETE, _PROGRESSIVE = Complete(), ProgressiveTypeII()


def observe(inputs: Inputs, scheme: object, origin: float) -> ObservedExperiment:
    """Check the response, and have the scheme check and complete it. `origin` is where the family's times start."""
    response, weights = inputs.response, inputs.weights
    given = record_of(response, origin, *_group_codes(inputs.groups, len(response)))
    if inputs.mode_codes is not None:
        given = replace(given, mode=inputs.mode_codes)
    record = (
        given if weights is None else replace(given, failed=given.failed * weights, removed=given.removed * weights)
    )
    whole_units = weights is None or not (weights % 1).any()

    plan = _require_scheme(scheme)
    if plan is not None:
        if not whole_units:
            raise DataError("A scheme counts whole units, so its weights must be whole numbers.")
        record = _completed(record, plan, inputs)
        rows = replace(record, removed=procedure_of(plan).in_units(record.failed, record.removed))
        return ObservedExperiment(inputs, plan, inferred=False, record=record, rows=_informative(rows, origin))

    if not len(record.time):
        raise DataError("The data have no rows.")
    if whole_units and record.lower is None and not record.is_truncated:
        if not record.removed.any():
            plan = _COMPLETE
            record = replace(record, lists_survivors=True)
        elif withdrew_at_failures(record, inputs.designs):
            plan = _PROGRESSIVE
    return ObservedExperiment(inputs, plan, inferred=True, record=record, rows=_informative(record, origin))


def with_shared_inspections(experiment: ObservedExperiment, origin: float) -> ObservedExperiment:
    """Give a plan to intervals that all lie between neighbours in one list of times; leave other data alone."""
    rows = experiment.rows
    if experiment.scheme is not None or rows.lower is None:
        return experiment
    times = np.union1d(rows.lower[rows.lower > -np.inf], rows.time)
    # A plan withdraws at random, whereas these withdrawals may have followed the covariates.
    withdrew_early = (rows.time[rows.removed > 0] < times[-1]).any()
    if (experiment.designs and withdrew_early) or len(times) > MOST_INSPECTIONS:
        return experiment
    try:
        return observe(experiment.inputs, ProgressiveInterval(times=times.tolist()), origin)
    except DataError:  # the intervals overlap, or there are exact times or late entries
        return experiment


def _require_scheme(scheme: object) -> Scheme | None:
    if isinstance(scheme, type) and issubclass(scheme, Scheme):
        raise DataError(f"scheme must be an instance: write {scheme.__name__}(...), with brackets.")
    if scheme is not None and not isinstance(scheme, Scheme):
        raise DataError(f"scheme must come from censreg.schemes, as in TypeII(n=20); got {scheme!r}.")
    return scheme


def _group_codes(groups: pd.Series | None, size: int) -> tuple[Array, pd.Index | None]:
    """Number the groups in the order of their labels."""
    if groups is None:
        return np.zeros(size, dtype=np.intp), None
    try:
        codes, labels = pd.factorize(groups, sort=True)
    except TypeError:  # labels of mixed types have no order
        codes, labels = pd.factorize(groups)
    return codes, pd.Index(np.asarray(labels), name="group" if groups.name is None else groups.name)


def _completed(record: Record, scheme: Scheme, inputs: Inputs) -> Record:
    """Add the survivors that the plan implies, provided that their covariates are known."""
    completed = procedure_of(scheme).complete(record)
    if not inputs.designs or not len(record.time):
        return completed
    grew = completed.total(completed.failed + completed.removed) > record.total(record.failed + record.removed)
    if grew.any():
        completed.refuse(
            varies_within_tests(completed, inputs.designs) & grew[completed.group],
            lambda _: (
                "the scheme adds survivors, but covariates vary within the test, so theirs are unknown. List the "
                f"survivors in the data, or name the separate tests with {Remedy(groups=...)}."
            ),
        )
    return completed


def _informative(rows: Record, origin: float) -> Record:
    """Keep the rows on which some unit spent some time on test."""
    watched_from = origin if rows.entry is None else np.maximum(rows.entry, origin)
    informative = (rows.failed + rows.removed > 0) & (rows.time > watched_from)
    if not informative.any():
        raise DataError("No unit spent any time on test: every row has no units, or ends where it starts.")
    return rows if informative.all() else rows.take(informative)
