"""A batch of simulated samples, which all the estimators of a study share, and what an estimator returns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from censreg.bayes.priors.laws import describe
from censreg.counts import Counts
from censreg.data.experiment import SimulatedExperiment
from censreg.errors import DataError
from censreg.families.base import Family
from censreg.families.composite.stepped import under_steps
from censreg.families.distribution import Distribution
from censreg.families.quantities import Quantity
from censreg.likelihood.effort import seconds_to_fit
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.objective import Objective
from censreg.numerics import Array
from censreg.schemes import Scheme
from censreg.schemes.frames import simulated_frame
from censreg.schemes.procedure import procedure_of
from censreg.studies.truths import family_of

_Shared = TypeVar("_Shared")
#: A batch size that no chunk of a study reaches.
ALL_AT_ONCE = 10**9


@dataclass
class Estimate:
    """One estimand's values in a batch of tests, perhaps with (tests, 2) limits; `causes` explain those not finite."""

    value: Array
    limits: Array | None = None
    causes: str | Array = "no estimate"


@dataclass
class Samples:
    """Simulated tests, replicate after replicate, `groups` to each. `items` counts in the scheme's items.

    `wanted` lists the estimands that the study reports; None means all.
    """

    scheme: Scheme
    truth: Distribution
    items: Counts
    groups: int
    quantities: Sequence[tuple[str, float | None]]
    wanted: Sequence[str] | None
    _shared: dict[Hashable, object] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.items)

    def part(self, tests: slice) -> Samples:
        """Keep some of the tests."""
        params = {name: x[tests] if np.ndim(x) else x for name, x in self.truth.params.items()}
        truth = Distribution(self.truth.family, params)
        return Samples(self.scheme, truth, self.items[tests], self.groups, self.quantities, self.wanted)

    def shared(self, key: Hashable, compute: Callable[[], _Shared]) -> _Shared:
        """Compute a fit or a posterior once, for all the estimators that need it."""
        if key not in self._shared:
            self._shared[key] = compute()
        return cast(_Shared, self._shared[key])

    def wants(self, name: str) -> bool:
        """Whether the study reports this estimand."""
        return self.wanted is None or name in self.wanted

    @cached_property
    def experiment(self) -> SimulatedExperiment:
        """The tests as a batch."""
        return SimulatedExperiment(self.scheme, self.items)

    def family_fitted_by(self, model: type | None) -> Family:
        """Return the family of `model`, by default the true one. The steps of stress are part of the test."""
        true = self.truth.family
        if model is None:
            return true
        family = family_of(model)
        if family.modes and family.modes != true.modes:
            raise DataError(f"{family.name} needs a truth with the same modes in the same order; got {self.truth!r}.")
        return under_steps(family, true.step_starts) if true.step_starts else family

    def objective(self, model: type | None, fixed: Mapping[str, float] | None) -> Objective:
        """Return the tests' likelihood under `model`, by default the true one."""
        family = self.family_fitted_by(model)
        if family.origin > self.truth.family.origin:
            items = self.items
            if ((items.time <= family.origin) & (items.failed > 0)).any():
                raise DataError(f"{self.truth!r} gives negative times, which a {family.name} model cannot fit.")
        experiment = self.experiment
        if not family.modes and self.items.mode is not None:  # such a model is of the system, and ignores the causes
            experiment = SimulatedExperiment(self.scheme, replace(self.items, mode=None))
        return Objective.of(family, experiment, fixed)

    def estimands(self, likelihood: Likelihood) -> list[Quantity]:
        """List the free parameters and the quantities that the study wants of this model."""
        family = likelihood.family
        every = [Quantity(family, predictor.name) for predictor in likelihood.free]
        every += [Quantity(family, which, at) for which, at in self.quantities]
        return [quantity for quantity in every if self.wants(quantity.label)]

    def true_value(self, name: str, family: Family | None = None) -> Array:
        """Return an estimand's true values; NaN for a parameter that the true family lacks."""
        truth, own = self.truth, self.truth.family
        # User-defined families share a class, and differ by name.
        same = family is None or (type(family), family.name) == (type(own), own.name)
        values: dict[str, Array | float] = dict(truth.params) if same else {}
        if own.pooled in values and "theta" not in values:
            values["theta"] = values[own.pooled] ** own.theta_power(*truth.params.values())
        eta = [own.link(key, x) for key, x in truth.params.items()]
        for quantity in (Quantity(own, which, at) for which, at in self.quantities):
            if quantity.label == name:
                values[name] = quantity.back(quantity.linked(eta))
        values["p"] = getattr(self.scheme, "p", np.nan)
        return np.broadcast_to(values.get(name, np.nan), (len(self), 1))[:, 0]

    def frames(self, groups: int) -> Iterator[pd.DataFrame]:
        """Yield the tests as `Scheme.sample` returns them, `groups` to a frame."""
        items, shown = self.items, procedure_of(self.scheme).rows_shown(self.items)
        for first in range(0, len(self), groups):
            rows = slice(first, first + groups)
            yield simulated_frame(items[rows], shown[rows], self.truth.family.modes, with_groups=groups > 1)


class Estimator:
    """A rule that estimates from every test of a batch at once."""

    model: type | None = None

    def _batch_size(self, sample: Samples) -> int:
        """Return how many tests like `sample` to take at a time, to bound memory."""
        return ALL_AT_ONCE

    def _estimate(self, samples: Samples, rng: np.random.Generator) -> dict[str, Estimate]:
        raise NotImplementedError

    def _seconds(self, family: Family, rows: int) -> float:
        """Return about the least time that one test of so many rows takes."""
        return seconds_to_fit(family, rows)

    def __repr__(self) -> str:
        def show(value: object) -> str:
            if isinstance(value, Mapping):
                return "{" + ", ".join(f"{key}: {show(x)}" for key, x in value.items()) + "}"
            return value.__name__ if isinstance(value, type) else describe(value)

        defaults = {name: spec.default for name, spec in getattr(self, "__dataclass_fields__", {}).items()}
        changed = [f"{name}={show(x)}" for name, x in vars(self).items() if name in defaults and x != defaults[name]]
        return f"{type(self).__name__}({', '.join(changed)})"
