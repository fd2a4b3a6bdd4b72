"""List the failures that were not seen: those of withdrawn units, and those of a new test."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.errors import DataError, spelt
from censreg.likelihood.likelihood import Designs
from censreg.likelihood.objective import Objective
from censreg.limits import check_limit
from censreg.numerics import Array
from censreg.prediction.order_statistics import ProgressiveRanks, RankLaws, ordinary_ranks
from censreg.schemes import Scheme
from censreg.schemes.failure_driven import FailureDrivenProcedure
from censreg.schemes.procedure import procedure_of, require_plan


def design_rows(designs: Designs, rows: slice) -> Designs:
    """Keep some rows of covariates; a single row is shared by all."""
    return {index: design[..., rows] if design.shape[-1] > 1 else design for index, design in designs.items()}


@dataclass(frozen=True)
class UnobservedFailures:
    """Failures to predict, one to a row.

    Attributes
    ----------
    labels : DataFrame
        The leading columns of the table, among them `rank`.
    laws : callable
        From some rows to the laws of the cumulative hazard that those units gain before they fail.
    start : (rows,) array or None
        When each unit was last seen alive; None for new units.
    designs : mapping
        Their covariates: one row, or one for each failure.
    """

    labels: pd.DataFrame
    laws: Callable[[slice], RankLaws]
    start: Array | None
    designs: Designs

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def rank(self) -> Array:
        """Each failure's place among those of its withdrawal, or of its test, from 1."""
        return self.labels["rank"].to_numpy()

    def part(self, rows: slice) -> tuple[RankLaws, Array | None, Designs]:
        """Return the laws, starts and designs of some rows."""
        start = None if self.start is None else self.start[rows]
        return self.laws(rows), start, design_rows(self.designs, rows)

    def sharpest_rows(self) -> set[int]:
        """Return a few rows, among which is the narrowest law: near the middle of the longest run of ranks."""
        last = int(self.rank.argmax())
        earlier = (max(last - int(share * self.rank[last]), 0) for share in (0.25, 0.5))
        return {0, last, *earlier}


def withdrawn_units(objective: Objective, only: tuple[Hashable, int, int] | None = None) -> UnobservedFailures:
    """List the withdrawn units, or `only` those with this group, stage and rank; a group of None matches any."""
    experiment = objective.observed
    record = experiment.record.in_order()
    withdrawn = record.removed
    if experiment.scheme is not None:
        withdrawn = procedure_of(experiment.scheme).in_units(record.failed, record.removed)
    if (withdrawn % 1).any():
        raise DataError("Withdrawn units cannot be ranked with fractional weights.")
    labels = pd.DataFrame({"stage": record.running_total(np.ones(len(withdrawn))).astype(int)})
    if record.group_labels is not None:
        labels.insert(0, "group", pd.Index(record.group_labels)[record.group])

    if only is None:
        check_limit(
            "predicted failures",
            withdrawn.sum(),
            f"Ask for single ones {spelt('with predictive(rank, stage=...)', 'in Python')}.",
        )
        rows = np.repeat(np.arange(len(withdrawn)), withdrawn.astype(int))
        withdrawn_before = (np.cumsum(withdrawn) - withdrawn).astype(int)
        rank = np.arange(len(rows)) - withdrawn_before[rows] + 1
    else:
        group, stage, wanted_rank = only
        matches = (labels["stage"] == stage) & (withdrawn >= wanted_rank)
        if group is not None and "group" in labels:
            matches &= labels["group"] == group
        rows = np.flatnonzero(matches)
        rank = np.full(len(rows), wanted_rank)

    def laws(part: slice) -> RankLaws:
        return ordinary_ranks(rank[part], withdrawn[rows[part]])

    designs = objective.designs_at(record.source[rows])
    labels = labels.iloc[rows].reset_index(drop=True).assign(rank=rank)
    return UnobservedFailures(labels, laws, record.time[rows], designs)


def planned_failures(scheme: Scheme, designs: Designs, only: int | None = None) -> UnobservedFailures | None:
    """List a new test's failures, or `only` that of one rank; None if the order of failures does not fix the plan."""
    procedure = procedure_of(require_plan(scheme, "predict a new test"))
    if not isinstance(procedure, FailureDrivenProcedure):
        return None
    removals = procedure.withdrawal.planned
    if removals is None or procedure.withdrawal.until != np.inf:
        return None
    items, planned = procedure.items, procedure.failures
    assert items is not None and planned is not None
    # A test that is held open until a set time can see every item fail that was not withdrawn.
    most = planned if procedure.stop.min_time == -np.inf else items - sum(removals)

    if only is None:
        check_limit(
            "predicted failures",
            most,
            f"Ask for single ones {spelt('with predictive(rank, scheme=...)', 'in Python')}.",
        )
        rank = np.arange(1, most + 1)
    else:
        rank = np.array([only] if only <= most else [], dtype=int)
    if not any(removals):
        return _first_failures(rank, items, procedure.group_size, designs)

    check_limit("units in a future progressive test", items, "Predict a smaller test, or one without early removals.")
    withdrawn_before = np.cumsum([0, *removals, *[0] * (most - planned)])
    on_test = items - (withdrawn_before + np.arange(most)).astype(float)
    ranks = ProgressiveRanks(on_test, procedure.group_size)
    return UnobservedFailures(pd.DataFrame({"rank": rank}), lambda rows: ranks.laws(rank[rows]), None, designs)


def complete_test(units: int, designs: Designs) -> UnobservedFailures:
    """List the failures of a new test in which all the units fail."""
    return _first_failures(np.arange(1, units + 1), units, 1, designs)


def _first_failures(rank: Array, items: int, group_size: int, designs: Designs) -> UnobservedFailures:
    """List failures of a new test that withdraws nothing before them."""

    def laws(rows: slice) -> RankLaws:
        return ordinary_ranks(rank[rows], np.full(len(rank[rows]), items), group_size)

    return UnobservedFailures(pd.DataFrame({"rank": rank}), laws, None, designs)
