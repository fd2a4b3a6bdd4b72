"""The whole log-likelihood of an experiment under a family: a sum of blocks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from censreg.arguments import finite_number, one_of
from censreg.counts import Counts
from censreg.data.experiment import Experiment, ObservedExperiment, RemovalTrials
from censreg.errors import DataError
from censreg.families.base import Family
from censreg.families.links import LOGIT, Link
from censreg.likelihood.blocks import Block, LifetimeBlock, RemovalBlock
from censreg.likelihood.likelihood import Designs, Likelihood
from censreg.likelihood.parametrisation import Parametrisation
from censreg.numerics import Array, quiet
from censreg.schemes.record import Record


@dataclass(frozen=True, eq=False)
class Objective:
    """The lifetimes' likelihood, and the factors that the plan adds to it, for a batch of samples.

    Attributes
    ----------
    fixed : mapping
        The parameters held, by name, on their own scales.
    """

    experiment: Experiment
    likelihood: Likelihood
    parametrisation: Parametrisation
    fixed: Mapping[str, float]

    @classmethod
    def of(cls, family: Family, experiment: Experiment, fixed: object = None) -> Objective:
        """Set a family to an experiment. `fixed` is the user's argument."""
        held = _read_fixed(family, fixed, experiment.removal_trials)
        matrices, met = {}, {}
        if isinstance(experiment, ObservedExperiment):
            _require_possible(family, experiment, held)
            _require_truncatable(family, experiment.counts)
            matrices = {i: _rows_of(x.columns, experiment.rows.source) for i, x in experiment.designs.items()}
            met = {i: columns for i, (columns, _) in covariates_met(family, experiment.rows, matrices).items()}
        parametrisation = Parametrisation(family, held, experiment.designs, met)
        links = {i: family.link(name, held[name]) for i, name in enumerate(family.parameters) if name in held}
        offsets = [i for i, design in experiment.designs.items() if design.offset is not None]
        likelihood = Likelihood(family, experiment.counts, parametrisation.whiten(matrices), links, offsets)
        return cls(experiment, likelihood, parametrisation, held)

    def __len__(self) -> int:
        return len(self.likelihood)

    @property
    def family(self) -> Family:
        """The family of the lifetimes."""
        return self.likelihood.family

    @property
    def observed(self) -> ObservedExperiment:
        """The experiment, for the analyses that need the user's own rows."""
        assert isinstance(self.experiment, ObservedExperiment)
        return self.experiment

    @property
    def plan_blocks(self) -> tuple[RemovalBlock, ...]:
        """The factors that describe the plan rather than the lifetimes; most plans have none."""
        return self.plan_blocks_for(self.experiment.removal_trials)

    def plan_blocks_for(self, trials: RemovalTrials | None) -> tuple[RemovalBlock, ...]:
        """Return the plan's factors for other samples of the same plan."""
        if trials is None:
            return ()
        return (RemovalBlock(trials.taken, trials.passed, self.fixed.get("p")),)

    @property
    def blocks(self) -> tuple[Block, ...]:
        """Every factor, in the order of `names`."""
        return LifetimeBlock(self.likelihood, self.parametrisation), *self.plan_blocks

    @property
    def names(self) -> list[str]:
        """The estimated parameters: those of the lifetimes, then those of the plan."""
        return [*self.parametrisation.names, *self._plan_names]

    @property
    def links(self) -> list[Link]:
        """The link of each of `names`, which gives its range."""
        return [*self.parametrisation.links, *[LOGIT] * len(self._plan_names)]

    @property
    def _plan_names(self) -> list[str]:
        return [name for block in self.plan_blocks for name in block.names]

    def take(self, samples: Array) -> Objective:
        """Keep some of the samples."""
        return replace(self, experiment=self.experiment.take(samples), likelihood=self.likelihood.take(samples))

    def designs_at(self, source: Array) -> Designs:
        """Return the covariates of some rows of the user's data, as the likelihood takes them."""
        return self.parametrisation.whiten({i: x.columns[source] for i, x in self.experiment.designs.items()})

    def covariates_met(self) -> dict[int, tuple[Array, Array]]:
        """Return `covariates_met` for the user's data."""
        rows = self.observed.rows
        return covariates_met(self.family, rows, {i: x.columns[rows.source] for i, x in self.observed.designs.items()})

    def by_group(self) -> Iterator[tuple[Array, Objective]]:
        """Yield batches in which each group is a sample of its own, with the numbers of those groups."""
        for batch in self.observed.by_group():
            designs = {i: x[0].T[batch.rows].transpose(0, 2, 1) for i, x in self.likelihood.designs.items()}
            yield (
                batch.groups,
                replace(self, experiment=batch, likelihood=self.likelihood.with_data(batch.counts, designs)),
            )

    @quiet
    def beta(self, params: Array) -> Array:
        """Return the solver's coefficients for one vector of the user's parameters."""
        return self.parametrisation.beta(params[: self.likelihood.size])

    # The rest evaluates a single observed sample at one vector of the user's parameters.

    @quiet
    def loglike(self, params: Array) -> float:
        """Return the log-likelihood; -inf outside the parameter space."""
        total = sum(block.loglike(own) for block, own in self._shared_out(params))
        return -np.inf if np.isnan(total) else total

    @quiet
    def row_loglikes(self, params: Array) -> Array:
        """Return the share of each row of the user's data."""
        return np.sum([block.row_loglikes(own, *self._sources) for block, own in self._shared_out(params)], axis=0)

    @quiet
    def row_scores(self, params: Array) -> Array:
        """Return the (rows, parameters) gradient of `row_loglikes`."""
        return np.hstack([block.row_scores(own, *self._sources) for block, own in self._shared_out(params)])

    @quiet
    def hessian(self, params: Array) -> Array:
        """Return the second derivatives of `loglike`."""
        return linalg.block_diag(*(block.hessian(own) for block, own in self._shared_out(params)))

    def _shared_out(self, params: Array) -> Iterator[tuple[Block, Array]]:
        start = 0
        for block in self.blocks:
            yield block, params[start : start + len(block.names)]
            start += len(block.names)

    @property
    def _sources(self) -> tuple[Array, int]:
        # A test without failures may have no rows but the one that its scheme adds.
        return self.observed.rows.source, max(len(self.observed.inputs.response), 1)


def covariates_met(family: Family, rows: Record, matrices: Mapping[int, Array]) -> dict[int, tuple[Array, Array]]:
    """For each parameter with coefficients of its own, return the rows of covariates that units met, and those units.

    `matrices` has a row for each of `rows`. Under step stress a unit meets the covariates of each step that it reaches.
    """
    units = rows.failed + rows.removed
    met = {position: (matrix, units) for position, matrix in matrices.items()}
    for name, later in family.later_steps.items():
        steps = [family.parameters.index(step) for step in (name, *later)]
        if steps[0] in met:
            reached = [rows.time > start for start in family.step_starts]
            columns = [met.pop(step)[0][chosen] for step, chosen in zip(steps, reached, strict=True)]
            met[steps[0]] = np.vstack(columns), np.concatenate([units[chosen] for chosen in reached])
    return met


def _rows_of(matrix: Array, source: Array) -> Array:
    """Pick rows, without copying a large matrix whose rows are all wanted in their order."""
    in_place = len(source) == len(matrix) and bool((np.diff(source) == 1).all())
    return matrix if in_place else matrix[source]


def _read_fixed(family: Family, fixed: object, trials: RemovalTrials | None) -> dict[str, float]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise DataError(f"fixed must map parameter names to values, as in {{'shape': 2}}; got {fixed!r}.")
    links = {name: family.link_of(name) for name in family.parameters}
    if trials is not None:
        links["p"] = LOGIT
    held = {}
    for name, value in fixed.items():
        for meant in family.parameters_called(str(name)) or [one_of("A fixed parameter", name, links)]:
            number = finite_number(f"The fixed {name}", value)
            if links[meant].excludes(number):
                raise DataError(f"The fixed {name} must be {links[meant].range_text}, not {value!r}.")
            if meant == name or meant not in fixed:  # "seal:shape" outranks "shape"
                held[meant] = number
    return held


def _require_truncatable(family: Family, counts: Counts) -> None:
    """Refuse the families that right truncation leaves without an answer."""
    if counts.cutoff is None:
        return
    if family.support.peaks_on_edge or family.support.ends_at_edge:
        raise DataError(
            f"{family.name} takes no cutoff: its {family.support.edge} is estimated by the very edge of the data, by "
            "a theory that right truncation breaks. Use another family, such as Weibull."
        )
    if family.is_defective and (counts.cutoff < np.inf).all():
        raise DataError(
            f"{family.name} takes no cutoff: data that list failures alone say nothing of the fraction that can fail."
        )


def _require_possible(family: Family, experiment: ObservedExperiment, fixed: Mapping[str, float]) -> None:
    """Refuse times that a fixed end of the support makes impossible."""
    support, rows = family.support, experiment.rows
    if support.edge is None or support.edge not in fixed:
        return
    edge = fixed[support.edge]
    impossible = support.impossible_rows(edge, experiment.counts)[0]
    if impossible.any():
        row = np.argmax(impossible)
        label = rows.source[row] if rows.row_labels is None else rows.row_labels[rows.source[row]]
        raise DataError(
            f"Time {rows.time[row]:g} in row {label} is impossible with {support.edge} fixed at {edge:g}, "
            f"where the support {support.verb}."
        )
