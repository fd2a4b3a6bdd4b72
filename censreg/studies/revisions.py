"""The changes of method after which the same study gives other numbers, so that resuming across one can warn.

To record a change, raise `REVISION` if the present one has been released, and add a line to `_CHANGES`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from censreg.families.base import Family
from censreg.schemes import BinomialRemovals, ProgressiveTypeI
from censreg.studies.bayesian import Bayes
from censreg.studies.cell import Cell
from censreg.studies.likelihood import ML, Spacings
from censreg.studies.samples import Estimator
from censreg.studies.truths import family_of

#: Release 1.0.0 is revision 1, and 1.1.0 is revision 2.
REVISION = 3


class Change(NamedTuple):
    """A method that was changed in `revision`, and a test of whether an estimator uses it in a cell."""

    revision: int
    method: str
    is_used: Callable[[Estimator, Cell], bool]


def _fitted_family(estimator: Estimator, cell: Cell) -> Family:
    return cell.truth.family if estimator.model is None else family_of(estimator.model)


def _has_exact_limits(estimator: Estimator, cell: Cell) -> bool:
    return isinstance(estimator, ML) and estimator.interval == "exact"


def _has_profile_limits(estimator: Estimator, cell: Cell) -> bool:
    return isinstance(estimator, ML) and estimator.interval == "profile"


def _bootstraps_binomial_removals(estimator: Estimator, cell: Cell) -> bool:
    bootstraps = isinstance(estimator, ML) and estimator.interval == "bootstrap"
    return bootstraps and isinstance(cell.scheme, BinomialRemovals)


def _bootstraps_without_a_sure_maximum(estimator: Estimator, cell: Cell) -> bool:
    bootstraps = isinstance(estimator, ML) and estimator.interval == "bootstrap"
    return bootstraps and _fitted_family(estimator, cell).name in ("GeneralizedPareto", "Gompertz", "Lomax", "BurrXII")


def _bounds_a_threshold_after_withdrawals(estimator: Estimator, cell: Cell) -> bool:
    has_limits = isinstance(estimator, ML) and estimator.interval is not None
    has_threshold = _fitted_family(estimator, cell).support.peaks_on_edge
    return has_limits and has_threshold and isinstance(cell.scheme, ProgressiveTypeI)


def _samples_its_posteriors(estimator: Estimator, cell: Cell) -> bool:
    if not isinstance(estimator, Bayes):
        return False
    free = set(_fitted_family(estimator, cell).parameters) - set(estimator.fixed or {})
    return len(free) > 2


def _maximises_burr(estimator: Estimator, cell: Cell) -> bool:
    return isinstance(estimator, ML) and _fitted_family(estimator, cell).name == "BurrXII"


def _has_limits_by_an_irregular_likelihood(estimator: Estimator, cell: Cell) -> bool:
    if not isinstance(estimator, ML | Spacings) or estimator.interval not in ("auto", "calibrated"):
        return False
    family = _fitted_family(estimator, cell)
    return isinstance(estimator, Spacings) or family.support.edge is not None or len(family.parameters) > 2


_CHANGES = (
    Change(2, "exact intervals", _has_exact_limits),
    Change(2, "profile intervals", _has_profile_limits),
    Change(2, "the bootstrap under binomial removals", _bootstraps_binomial_removals),
    Change(2, "the bootstrap where replicates may have no maximum", _bootstraps_without_a_sure_maximum),
    Change(2, "a threshold's interval under progressive Type-I censoring", _bounds_a_threshold_after_withdrawals),
    Change(2, "the sampling of posteriors", _samples_its_posteriors),
    Change(2, "the search for a Burr XII maximum", _maximises_burr),
    Change(3, "intervals where the likelihood is irregular", _has_limits_by_an_irregular_likelihood),
)


def methods_changed_since(revision: int, estimator: Estimator, cell: Cell) -> list[str]:
    """Name the methods of a built-in estimator that have changed since `revision`."""
    return [change.method for change in _CHANGES if change.revision > revision and change.is_used(estimator, cell)]
