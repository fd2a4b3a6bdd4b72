"""The method by which fits and posteriors forecast failures in a fleet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import tail_levels
from censreg.data.at_risk import read_at_risk
from censreg.errors import DataError, Remedy
from censreg.likelihood.objective import Objective
from censreg.limits import check_limit, check_memory, check_time
from censreg.model.base import ModelBase
from censreg.model.prediction import mode_label, new_designs
from censreg.numerics import Array, Seed
from censreg.prediction.forecasts.fleet import Fleet
from censreg.prediction.forecasts.forecast import Forecast, warn_if_far_beyond


class Forecasts:
    """`forecast`, for a result that supplies `_forecasts`."""

    model: ModelBase

    def _forecasts(self, fleets: Sequence[Fleet], levels: Sequence[float], rng: np.random.Generator) -> list[Forecast]:
        raise NotImplementedError

    def forecast(
        self,
        horizon: ArrayLike,
        at_risk: pd.DataFrame | ArrayLike | None = None,
        alpha: float = 0.1,
        rng: Seed = None,
        *,
        mode: object = None,
        side: str = "two-sided",
        warranty: float | None = None,
    ) -> pd.DataFrame:
        """Forecast how many of the units that are still running will fail. Failed units are not replaced.

        The limits allow both for chance and for the error of the parameters.

        Parameters
        ----------
        horizon : float or sequence of float
            The further time that each unit will run, in the unit of the data.
        at_risk : DataFrame, optional
            The units: their age in `time`, their number in `count`, and any covariates. By default, the survivors of
            the data, each from the age at which it was last seen.
        alpha : float
            The probability outside the interval: 0.1 for 90%.
        rng : int or Generator, optional
            Seeds a posterior's draws, and the rows that stand for a long fleet. By default a fixed seed is used.
        mode : label, optional
            Count the failures by this mode alone, while all modes act.
        side : {"two-sided", "lower", "upper"}
            "upper" gives an upper bound, as for spare parts.
        warranty : float, optional
            Count only the failures up to this age.

        Returns
        -------
        DataFrame
            Indexed by horizon, with `expected`, `lower` and `upper`: the failures from now until then.

        Examples
        --------
        >>> import censreg as cs
        >>> fans = cs.Weibull.from_formula("Surv(time, event) ~ 1", cs.datasets.load("generator_fans")).fit()
        >>> fans.forecast(2000).round(1).to_dict("records")
        [{'expected': 4.1, 'lower': 1, 'upper': 9}]
        """
        if isinstance(at_risk, float) and 0 < at_risk < 1:
            raise DataError(f"The second argument is at_risk. Write alpha={at_risk!r} for the level.")
        objective, horizons, levels = self.model._objective, _read_horizons(horizon), tail_levels(alpha, side)
        fleet = _survivors(objective) if at_risk is None else _given_units(objective, at_risk)
        if mode is not None:
            fleet = replace(fleet, mode=objective.family.modes.index(mode_label(objective.family, mode)))
        forecasts = [Forecast(0.0, 0, 0)] * len(horizons)
        if warranty is not None and not (isinstance(warranty, Real) and warranty > 0):
            raise DataError(f"The warranty is an age, such as 12, not {warranty!r}.")
        if fleet.rows:
            last_age = np.maximum(fleet.age, np.inf if warranty is None else warranty)
            warn_if_far_beyond(objective.likelihood, np.minimum(fleet.age + horizons.max(), last_age).max())
            chances, remedy = (
                fleet.rows * len(horizons),
                "Ask for fewer horizons, or count units of one age on one row.",
            )
            check_memory(8 * chances, remedy)
            check_time(1e-7 * chances, remedy)
            fleets = [replace(fleet, end=np.minimum(fleet.age + further, last_age)) for further in horizons]
            forecasts = self._forecasts(fleets, levels, np.random.default_rng(0 if rng is None else rng))
        return pd.DataFrame(forecasts, pd.Index(horizons, name="horizon"))


def _read_horizons(horizon: ArrayLike) -> Array:
    horizons = np.atleast_1d(horizon)
    are_numbers = horizons.dtype.kind in "iuf" and horizons.ndim == 1 and len(horizons) > 0
    if not are_numbers or not (np.isfinite(horizons) & (horizons >= 0)).all():
        raise DataError(
            "horizon comes first, and is the further time that the units will run, in the unit of the data: a number "
            f"such as 300, or a list of them. Got {type(horizon).__name__ if horizons.ndim > 1 else repr(horizon)}."
        )
    check_limit("forecast horizons", len(horizons), "Ask for fewer.")
    return horizons.astype(float)


def _survivors(objective: Objective) -> Fleet:
    experiment = objective.observed
    record, withdrawn = experiment.record, experiment.withdrawn
    alive = withdrawn > 0
    if not alive.any():
        raise DataError(
            f"The data have no survivors. Give the units to forecast for, with their ages, in {Remedy(at_risk=...)}."
        )
    age = record.time[None, alive]
    return Fleet(age, age, withdrawn[None, alive], objective.designs_at(record.source[alive]))


def _given_units(objective: Objective, at_risk: object) -> Fleet:
    inputs = objective.observed.inputs
    covariates = {name for design in inputs.designs.values() for name in design.names}
    covariates |= set(() if inputs.formula is None else inputs.formula.covariates)
    frame, age, count = read_at_risk(at_risk, objective.family.origin, covariates)
    designs = new_designs(objective, frame)[0] if inputs.designs else {}
    for design in designs.values():
        missing = np.isnan(design[0]).any(axis=0) & (count > 0)
        if missing.any():
            raise DataError(f"In at_risk, a covariate is missing or out of range in row {frame.index[missing][0]}.")
    fleet = Fleet(age[None], age[None], count[None], designs)
    return fleet if count.all() else fleet.on_rows(np.flatnonzero(count))
