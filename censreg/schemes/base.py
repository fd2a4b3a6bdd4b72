"""What every censoring scheme can do: check a record, turn it into counts, and simulate one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from censreg.arguments import finite_number, positive_number, whole_number
from censreg.counts import Counts
from censreg.errors import DataError
from censreg.limits import check_limit
from censreg.numerics import Array, Seed, quiet
from censreg.schemes.record import Record
from censreg.schemes.removals import format_removals, parse_removals


def _probability(name: str, value: Any) -> float:
    if not 0 <= finite_number(name, value) <= 1:
        raise DataError(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)


def _rising_times(name: str, values: Any) -> tuple[float, ...]:
    times = tuple(positive_number(f"Each of the {name}", value) for value in np.atleast_1d(values).tolist())
    if not times or (np.diff(times) <= 0).any():
        raise DataError(f"{name} must be a rising sequence of at least one time, not {values!r}.")
    return times


_FIELD_READERS: dict[str, Callable[[str, Any], Any]] = {
    "n": whole_number,
    "failures": whole_number,
    "min_failures": whole_number,
    "group_size": whole_number,
    "time_limit": positive_number,
    "min_time": positive_number,
    "p": _probability,
    "removals": lambda name, value: parse_removals(value),
    "times": _rising_times,
    "proportions": lambda name, values: tuple(_probability(name, x) for x in np.atleast_1d(values).tolist()),
}


class Lifetimes:
    """A censreg or frozen scipy distribution, seen through its cumulative hazard."""

    def __init__(self, dist: Any) -> None:
        if not all(hasattr(dist, method) for method in ("logsf", "isf", "ppf")):
            raise DataError(
                f"dist must be a distribution such as Weibull.dist(shape=2, scale=1), or a frozen scipy one; "
                f"got {dist!r}."
            )
        self.dist = dist

    def hazard_at(self, time: Any) -> Any:
        """Cumulative hazard."""
        return -self.dist.logsf(time)

    def time_at(self, hazard: Array) -> Array:
        """Invert the cumulative hazard."""
        if hasattr(self.dist, "time_at"):
            return self.dist.time_at(hazard)
        return np.where(hazard < 0.7, self.dist.ppf(-np.expm1(-hazard)), self.dist.isf(np.exp(-hazard)))


@dataclass(frozen=True, kw_only=True, repr=False)
class Scheme:
    """A censoring plan. Subclasses are frozen dataclasses whose fields may be left out when the data supply them."""

    title: ClassVar[str]

    def __post_init__(self) -> None:
        for name, value in self.settings().items():
            if name in _FIELD_READERS:
                object.__setattr__(self, name, _FIELD_READERS[name](name, value))

    def settings(self) -> dict[str, Any]:
        """Return the arguments that were given."""
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name)) is not None}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.settings().items())})"

    def __str__(self) -> str:
        def show(name: str, value: Any) -> str:
            if name == "removals":
                return f"({format_removals(value)})"
            return f"({', '.join(f'{x:g}' for x in value)})" if isinstance(value, tuple) else f"{value:.10g}"

        settings = ", ".join(f"{name}={show(name, value)}" for name, value in self.settings().items())
        return f"{self.title}, {settings}" if settings else self.title

    def check(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Check a record against the plan, and complete it.

        Parameters
        ----------
        frame : DataFrame
            With `time`, and optionally `removed`, `failed` and `group`.

        Returns
        -------
        DataFrame
            A new frame in time order, with the survivors that the plan implies.
        """
        if "time" not in frame:
            raise DataError(f"The frame needs a column 'time'; it has {list(frame.columns)}.")
        size = len(frame)
        time, failed, removed = (
            _numbers(f"'{name}'", frame[name]) if name in frame else np.full(size, default)
            for name, default in (("time", 0.0), ("failed", 1.0), ("removed", 0.0))
        )
        codes, labels = pd.factorize(frame["group"], sort=True) if "group" in frame else (np.zeros(size, int), None)
        record = Record(
            time, failed, removed, codes, np.arange(size), None, None, "removed" in frame, frame.index, labels
        )
        counts_ok = (np.minimum(failed, removed) >= 0) & (failed % 1 == 0) & (removed % 1 == 0)
        record.refuse(~np.isfinite(time) | ~counts_ok | (codes < 0), lambda _: "a value is missing, or is no count.")
        record = self._complete(record)
        return record_frame(
            record.time, record.failed, record.removed, None if labels is None else labels[record.group]
        )

    @quiet
    def sample(self, dist: Any, size: int | None = None, rng: Seed = None) -> pd.DataFrame:
        """Simulate the test.

        Parameters
        ----------
        dist : distribution
            Such as ``Weibull.dist(shape=2, scale=1)``, or any frozen scipy distribution.
        size : int, optional
            The number of independent tests, numbered from 0 in the column `group`.
        rng : int or Generator, optional

        Returns
        -------
        DataFrame
            With `time`, `failed` and `removed`.
        """
        tests = 1 if size is None else whole_number("size", size)
        lifetimes = Lifetimes(dist)
        if np.shape(lifetimes.time_at(np.ones((1, 1)))) not in ((1, 1), (tests, 1)):
            raise DataError("dist must be one distribution, but its parameters are arrays. Simulate each in turn.")
        batch = self._simulate(lifetimes, tests, np.random.default_rng(rng))
        kept = self._rows_shown(batch)
        if np.isnan(batch.time[kept]).any():
            raise DataError(f"{dist!r} gave lifetimes that are NaN; check its parameters.")
        group = None if size is None else np.nonzero(kept)[0]
        return record_frame(batch.time[kept], batch.failed[kept], batch.removed[kept], group)

    def apply(self, lifetimes: Any, rng: Seed = None) -> pd.DataFrame:
        """Censor a complete sample, as the test would have.

        Parameters
        ----------
        lifetimes : array_like
            The life of every unit, in any order.
        rng : int or Generator, optional
            Chooses the units withdrawn.

        Returns
        -------
        DataFrame
            With `time`, `failed` and `removed`.
        """
        lives = _numbers("lifetimes", lifetimes)
        if lives.ndim != 1 or not len(lives) or not np.isfinite(lives).all():
            raise DataError("lifetimes must be a non-empty sequence of finite numbers, one for each unit.")
        plan = replace(self, **{"n": len(lives)}) if getattr(self, "n", 0) is None and self._n is None else self
        plan._require_settings("censor a sample")
        if len(lives) != plan._units:
            raise DataError(f"The plan puts {plan._units} units on test, but {len(lives)} lifetimes were given.")
        return record_frame(*plan._censor(lives, np.random.default_rng(rng)), None)

    # The hooks below are the package's own interface to a scheme (docs/architecture.md).

    @property
    def _n(self) -> int | None:
        """Items on test, if the settings say; an item is a unit, or a first-failure group."""
        return getattr(self, "n", None)

    @property
    def _group_size(self) -> int:
        return 1

    @property
    def _units(self) -> int:
        assert self._n is not None
        return self._n * self._group_size

    @property
    def _stops_at_fixed_count(self) -> bool:
        """Whether every test sees the same number of failures, which gives the chi-square pivot."""
        return False

    @property
    def _ignores_clock(self) -> bool:
        """Whether only the order of failures matters, which gives pivots in location-scale families."""
        return False

    def _complete(self, record: Record) -> Record:
        """Check a record; return it in order, with the survivors that the plan implies."""
        raise NotImplementedError

    def _filled_from(self, record: Record) -> Scheme:
        """Fill in the settings that were left out from the completed record of one test."""
        raise NotImplementedError

    def _simulate(self, lifetimes: Lifetimes, size: int, rng: np.random.Generator) -> Counts:
        """Run `size` tests, in items. The distribution's parameters may be (size, 1) arrays."""
        raise NotImplementedError

    def _follow(self, lives: Array, rng: np.random.Generator) -> Counts:
        """Run the test on given items, one by one; return each item's fate as one row."""
        raise NotImplementedError

    def _removal_trials(self, record: Record) -> tuple[Array, Array] | None:
        """Return, for each test, the chances of withdrawal taken and not taken, if their probability is estimated."""
        return None

    def _in_units(self, failed: Array, removed: Array) -> Array:
        """Convert items withdrawn to units withdrawn; a failure takes the rest of its group with it."""
        return removed if self._group_size == 1 else self._group_size * (removed + failed) - failed

    def _simulate_counts(self, dist: Any, size: int, rng: np.random.Generator) -> Counts:
        """Run `size` tests, and return them as the likelihood reads them."""
        batch = self._simulate(Lifetimes(dist), size, rng)
        return replace(batch, removed=self._in_units(batch.failed, batch.removed))

    def _rows_shown(self, batch: Counts) -> Array:
        return batch.units > 0

    def _censor(self, lives: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        items = rng.permutation(lives).reshape(-1, self._group_size).min(axis=1)
        fates = self._follow(items, rng)
        times, place = np.unique(fates.time, return_inverse=True)
        return times, np.bincount(place, fates.failed), np.bincount(place, fates.removed)

    def _missing_settings(self) -> list[str]:
        return [f.name for f in fields(self) if getattr(self, f.name) is None]

    def _require_settings(self, purpose: str) -> None:
        if missing := self._missing_settings():
            raise DataError(f"To {purpose}, {type(self).__name__} also needs {' and '.join(missing)}.")

    def _check_size(self, size: int, rows: float) -> None:
        check_limit("simulated rows", size * rows, "Simulate fewer or smaller tests at a time.")


def _numbers(name: str, values: Any) -> Array:
    """Copy as floats, with NaN for what is missing."""
    with suppress(TypeError, ValueError):
        if (array := np.asarray(values)).dtype.kind not in "mM":
            return (
                np.where(pd.isna(array), np.nan, array).astype(float) if array.dtype == object else array.astype(float)
            )
    raise DataError(f"{name} must hold numbers. Convert text with pd.to_numeric, and dates to durations in hours, say.")


def require_plan(scheme: Any, purpose: str) -> Scheme:
    """Check that an argument is a scheme with all the settings needed to run it."""
    if not isinstance(scheme, Scheme):
        raise DataError(f"scheme must come from censreg.schemes, as in TypeII(n=20, failures=10); got {scheme!r}.")
    scheme._require_settings(purpose)
    return scheme


def record_frame(time: Array, failed: Array, removed: Array, group: Any) -> pd.DataFrame:
    """Lay rows out as every frame that we produce is; `group` may be None."""
    columns = {"time": time, "failed": failed.astype(np.int64), "removed": removed.astype(np.int64)}
    return pd.DataFrame(columns if group is None else columns | {"group": group})
