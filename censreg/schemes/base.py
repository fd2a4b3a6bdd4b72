"""What every censoring scheme offers its user: to check a record, to simulate one, and to censor a sample."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import whole_number
from censreg.counts import Counts
from censreg.errors import DataError
from censreg.numerics import Array, Seed, quiet
from censreg.progress import progress_bar
from censreg.schemes.frames import as_numbers, read_record, record_frame, simulated_frame
from censreg.schemes.lifetimes import Lifetimes
from censreg.schemes.record import Record
from censreg.schemes.settings import format_setting, read_setting


class _Procedure(Protocol):
    """What the methods of a scheme need of its `Procedure`, where each is described."""

    @property
    def units(self) -> int: ...
    def missing_settings(self) -> list[str]: ...
    def require_settings(self, purpose: str) -> None: ...
    def complete(self, record: Record) -> Record: ...
    def simulate(self, lifetimes: Lifetimes, size: int, rng: np.random.Generator) -> Counts: ...
    def rows_shown(self, batch: Counts) -> Array: ...
    def censor(self, lives: Array, rng: np.random.Generator) -> Counts: ...


@dataclass(frozen=True, kw_only=True, repr=False)
class Scheme:
    """A censoring plan: the base class of `TypeII`, `ProgressiveTypeII` and the others.

    A scheme's arguments are keywords, and cannot be changed later. To fit or check a record, leave out those that the
    data supply; whatever is given is checked against them. To simulate or plan a test, give them all.

    Examples
    --------
    >>> import censreg as cs
    >>> plan = cs.schemes.TypeII(n=20)
    >>> fit = cs.Weibull([152, 310, 388, 540, 702], scheme=plan).fit()  # 15 survivors are added at 702
    >>> int(fit.nobs)
    20
    """

    title: ClassVar[str]

    def __post_init__(self) -> None:
        for name, value in self.settings().items():
            object.__setattr__(self, name, read_setting(name, value))  # the dataclass is frozen

    def settings(self) -> dict[str, Any]:
        """Return the arguments that were given.

        Returns
        -------
        dict
            Numbers and tuples of numbers, by name.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.schemes.ProgressiveHybridI(removals="2, 0*3").settings()
        {'removals': (2, 0, 0, 0)}
        """
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        arguments = [f"{name}={value!r}" for name, value in self.settings().items()]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __str__(self) -> str:
        settings = [f"{name}={format_setting(name, value)}" for name, value in self.settings().items()]
        return ", ".join([self.title, *settings])

    def check(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Check a record against the plan, and complete it.

        Parameters
        ----------
        frame : DataFrame
            Of pandas or polars, with the column `time`. Optional columns are `failed` (by default one on each row),
            `removed` (by default as the plan implies) and `group`, which tells several runs of the plan apart.

        Returns
        -------
        DataFrame
            A new pandas frame in time order, with `time`, `failed`, `removed` and any `group`.

        Raises
        ------
        DataError
            If the record contradicts the plan; the message names the row.

        Examples
        --------
        >>> import censreg as cs
        >>> import pandas as pd
        >>> record = cs.schemes.TypeI(n=10, time_limit=500).check(pd.DataFrame({"time": [310, 152]}))
        >>> record.to_dict("list")
        {'time': [152.0, 310.0, 500.0], 'failed': [1, 1, 0], 'removed': [0, 0, 8]}
        """
        record = self._procedure().complete(read_record(frame))
        group = None if record.group_labels is None else pd.Index(record.group_labels)[record.group]
        return record_frame(record.time, record.failed, record.removed, group)

    @quiet
    def sample(self, dist: object, size: int | None = None, rng: Seed = None) -> pd.DataFrame:
        """Simulate the test.

        Parameters
        ----------
        dist : distribution
            Such as ``Weibull.dist(shape=2, scale=1)``, or one of scipy's, such as ``scipy.stats.gamma(2)`` or
            ``scipy.stats.Normal(mu=9, sigma=2)``.
        size : int, optional
            The number of independent tests, numbered from 0 in the column `group`. By default one, without that column.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        DataFrame
            With `time`, `failed` and `removed`; and `mode`, if `dist` has competing modes.

        Examples
        --------
        >>> import censreg as cs
        >>> plan = cs.schemes.ProgressiveTypeII(removals=[2, 0, 3])
        >>> record = plan.sample(cs.Weibull.dist(shape=2, scale=1000), size=2, rng=1)
        >>> record["removed"].tolist(), record["group"].tolist()
        ([2, 0, 3, 2, 0, 3], [0, 0, 0, 1, 1, 1])
        """
        tests = 1 if size is None else whole_number("size", size)
        lifetimes = Lifetimes(dist)
        shape_of_parameters = np.shape(lifetimes.time_at(np.ones((1, 1))))
        if shape_of_parameters not in ((1, 1), (tests, 1)):
            raise DataError("dist must be one distribution, but its parameters are arrays. Simulate each in turn.")
        procedure = self._procedure()
        generator = np.random.default_rng(rng)
        with progress_bar("simulating"):
            batch = procedure.simulate(lifetimes, tests, generator)
        times = batch.time[procedure.rows_shown(batch)]
        if np.isnan(times).any():
            raise DataError(f"{dist!r} gave lifetimes that are NaN; check its parameters.")
        if lifetimes.some_never_fail and np.isinf(times).any():
            raise DataError(
                f"A test never ended: it waited for more failures than the units of {dist!r} that could fail. Use a "
                "plan with a time limit, such as TypeI or HybridI."
            )

        batch = lifetimes.complete_outcomes(batch, generator)
        return simulated_frame(batch, procedure.rows_shown(batch), lifetimes.modes, with_groups=size is not None)

    def apply(self, lifetimes: ArrayLike, rng: Seed = None) -> pd.DataFrame:
        """Censor a complete sample, as the test would have.

        Parameters
        ----------
        lifetimes : array_like
            The life of every unit, in any order. Their number stands in for the scheme's `n`, if that was left out.
        rng : int or Generator, optional
            The seed that chooses the units withdrawn.

        Returns
        -------
        DataFrame
            With `time`, `failed` and `removed`.

        Examples
        --------
        >>> import censreg as cs
        >>> cs.schemes.TypeII(failures=2).apply([540, 152, 702, 310, 388]).to_dict("list")
        {'time': [152.0, 310.0], 'failed': [1, 1], 'removed': [0, 3]}
        """
        lives = as_numbers("lifetimes", lifetimes)
        if lives.ndim != 1 or not len(lives) or not np.isfinite(lives).all():
            raise DataError("lifetimes must be a non-empty sequence of finite numbers, one for each unit.")
        procedure = self._procedure()
        if "n" in procedure.missing_settings():
            procedure = replace(self, **{"n": len(lives)})._procedure()
        procedure.require_settings("censor a sample")
        if len(lives) != procedure.units:
            raise DataError(f"The plan puts {procedure.units} units on test, but {len(lives)} lifetimes were given.")
        rows = procedure.censor(lives, np.random.default_rng(rng))
        return record_frame(rows.time, rows.failed, rows.removed)

    def _procedure(self) -> _Procedure:
        """Build the procedure that carries out this plan. Other folders call `procedure_of`."""
        raise NotImplementedError
