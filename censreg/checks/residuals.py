"""Residuals, all built on the fitted cumulative hazard H, which is standard exponential if the model is right."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.counts import MASKED, Counts
from censreg.data.experiment import ObservedExperiment
from censreg.families.base import Family
from censreg.families.error_laws import ErrorLaw, SmallestExtremeValue
from censreg.families.location_scale import LocationScale
from censreg.inference.fit import Fit
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array, quiet
from censreg.numerics.log_scale import log1mexp
from censreg.schemes.record import Record

_SHORT_OF_CUTOFF = 1e-4


def error_law(family: Family) -> ErrorLaw:
    """Return the law of the standardized residuals: the family's own, or else that of a log cumulative hazard."""
    return family.law if isinstance(family, LocationScale) else SmallestExtremeValue()


@quiet
def on_hazard_scale(likelihood: Likelihood, beta: Array) -> Counts:
    """Replace every time in a batch by its fitted cumulative hazard. `lower` and `entry` are always filled in."""
    family, counts = likelihood.family, likelihood.counts
    params = family.natural(likelihood.eta(beta))

    def hazard(time: Array) -> Array:
        value = np.maximum(family.cumulative_hazard(time, *params), 0.0)
        if counts.cutoff is not None:
            return _given_failure_by(family.cumulative_hazard(counts.cutoff, *params), value, counts.cutoff < np.inf)
        if not family.support.peaks_on_edge:
            return value
        # A threshold on the first failure can miss it by a rounding error.
        edge = params[family.parameters.index(str(family.support.edge))]
        return np.where(time <= edge + 1e-13 * np.abs(edge), 0.0, value)

    upper = hazard(counts.time)
    entry = np.zeros(upper.shape) if counts.entry is None else hazard(counts.entry)
    lower = upper if counts.lower is None else np.maximum(hazard(counts.lower), entry)
    return Counts(upper, counts.failed, counts.removed, lower, entry)


def _given_failure_by(at_cutoff: Array, hazard: Array, truncated: Array) -> Array:
    """Return the cumulative hazard of the units that fail by their cutoff: -log((S - S(cutoff)) / F(cutoff))."""
    # A failure on the cutoff itself, as rounding makes them, is put just short of it.
    left = np.maximum(at_cutoff - hazard, _SHORT_OF_CUTOFF * np.minimum(at_cutoff, 1.0))
    return np.where(truncated, hazard - log1mexp(-left) + log1mexp(-at_cutoff), hazard)


@dataclass(frozen=True)
class _Units:
    """Units on the scale of H, as flat arrays. A failure lies between `lower` and `lower + width`."""

    family: Family
    failed: Array
    entry: Array
    lower: Array
    width: Array

    @classmethod
    def of(cls, family: Family, hazards: Counts) -> _Units:
        assert hazards.lower is not None and hazards.entry is not None
        width = np.nan_to_num(hazards.time - hazards.lower, posinf=1e300)
        return cls(family, hazards.failed > 0, hazards.entry, hazards.lower, width)

    @property
    def hazard(self) -> Array:
        """H at each unit's end. Within an interval it is the mean of an exponential truncated to that interval."""
        width = self.width
        series = width / 2 - width**2 / 12
        return self.lower + np.where(width < 1e-4, series, 1 - width / np.expm1(width))


def _cox_snell(units: _Units) -> Array:
    """The cumulative hazard that a unit met while on test."""
    return units.hazard - units.entry


def _martingale(units: _Units) -> Array:
    """Observed less expected failures."""
    return units.failed - _cox_snell(units)


def _deviance(units: _Units) -> Array:
    """The signed root of twice the log-likelihood that a unit gains in the saturated model.

    That model multiplies each unit's hazard by whatever factor suits it best.
    """
    exposure = _cox_snell(units)
    before = units.lower - units.entry
    width = units.width

    of_survivor = exposure
    of_exact_failure = exposure - 1 - np.log(exposure)
    # With the factor k, an interval has the likelihood exp(-k before) (1 - exp(-k width)).
    # That peaks where k width = log(1 + width / before).
    saturated = np.where(before > 0, -before / width * np.log1p(width / before) - np.log1p(before / width), 0.0)
    of_interval = saturated + before - log1mexp(-width)

    of_failure = np.where(width <= 1e-7 * before, of_exact_failure, of_interval)
    gain = np.where(units.failed, of_failure, of_survivor)
    return np.sign(_martingale(units)) * np.sqrt(2 * np.maximum(gain, 0.0))


def _standardized(units: _Units) -> Array:
    """The value of the error law that has the same cumulative hazard."""
    return error_law(units.family).z_at(units.hazard)


KINDS: dict[str, Callable[[_Units], Array]] = {
    "cox-snell": _cox_snell,
    "martingale": _martingale,
    "deviance": _deviance,
    "standardized": _standardized,
}


@quiet
def residuals(fit: Fit, kind: str = "cox-snell") -> pd.DataFrame:
    """See `LifetimeResults.residuals`. A row of the data with both failures and withdrawals gives two rows."""
    residual = KINDS[one_of("kind", kind, KINDS)]
    experiment = fit.objective.observed
    rows = _one_fate_a_row(experiment)
    counts = rows.counts[None]
    likelihood = fit.likelihood.with_data(counts, fit.objective.designs_at(rows.source))
    hazards = on_hazard_scale(likelihood, fit.beta)[0]

    whole = not ((rows.failed + rows.removed) % 1).any()
    count_type = np.int64 if whole else float
    columns = {
        "time": rows.time,
        "failed": rows.failed.astype(count_type),
        "removed": rows.removed.astype(count_type),
        "residual": residual(_Units.of(fit.family, hazards)),
    }
    if rows.lower is not None:
        columns["lower"] = np.maximum(rows.lower, fit.family.origin)
    if rows.entry is not None:
        columns["entry"] = np.maximum(rows.entry, fit.family.origin)
    if rows.cutoff is not None:
        columns["cutoff"] = rows.cutoff
    if rows.mode is not None:
        columns["mode"] = np.array([*fit.family.modes, None])[np.where(rows.failed > 0, rows.mode, MASKED)]
    if rows.group_labels is not None:
        columns["group"] = np.asarray(rows.group_labels)[rows.group]
    labels = experiment.inputs.labels
    return pd.DataFrame(columns, labels[rows.source] if len(labels) else None)


def _one_fate_a_row(experiment: ObservedExperiment) -> Record:
    """Return the rows in the user's order, counted in units, with failures and withdrawals on rows of their own."""
    record = experiment.record
    order = np.argsort(record.source, kind="stable")
    fates = np.column_stack([record.failed, experiment.withdrawn])[order]
    place, fate = np.nonzero(fates > 0)
    units = fates[place, fate]
    failed = fate == 0
    rows = record.take(order[place])
    lower = None if rows.lower is None else np.where(failed, rows.lower, rows.time)
    return replace(rows, failed=units * failed, removed=units * ~failed, lower=lower)
