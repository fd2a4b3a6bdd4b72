"""From a model with groups to each group's failures and exposure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censreg.empirical.hyperparameters import applies
from censreg.errors import DataError, EstimationError
from censreg.families.proportional import sufficient_statistics
from censreg.numerics import Array, chunks, quiet

if TYPE_CHECKING:
    from censreg.model.model import LifetimeModel


def name_some(labels: pd.Index, marked: Array) -> str:
    """Name the marked groups, as in "groups A, B"."""
    names = [str(label) for label in labels[marked][:5]]
    more = f" and {marked.sum() - 5} more" if marked.sum() > 5 else ""
    return f"group{'s' if len(names) > 1 else ''} {', '.join(names)}{more}"


class Groups:
    """The groups of a model, checked for what pooling needs.

    Attributes
    ----------
    common : str or None
        The parameter that is neither pooled nor fixed, and that all groups share.
    """

    def __init__(self, model: LifetimeModel) -> None:
        family, rows = model.family, model._sample.rows
        if family.pooled is None:
            raise DataError(
                f"Empirical Bayes needs a family of the form S = exp(-H(t)/theta), such as Weibull, Exponential or "
                f"Lomax, and {family.name} is not one. Use fit_groups(), or put the groups in the formula."
            )
        if family.pooled in model.fixed:
            raise DataError(f"{family.pooled} is the parameter that is pooled, so it cannot be fixed.")
        if model._designs:
            raise DataError("Empirical Bayes treats the groups as alike, so it takes no covariates. Use '~ 1'.")
        if rows.lower is not None and ((rows.lower < rows.time) & (rows.failed > 0)).any():
            raise DataError(
                "Empirical Bayes needs exact failure times, and some are known only to lie in an interval. "
                "Use fit_groups(), or put the groups in the formula."
            )
        free = [name for name in family.parameters if name != family.pooled and name not in model.fixed]
        if len(free) > 1:
            raise DataError(
                f"Empirical Bayes can estimate one parameter that the groups share, not {' and '.join(free)}. "
                f"Hold all but one with fixed=, as in fixed={{{free[0]!r}: ...}}."
            )
        self.family, self.fixed, self.common = family, model.fixed, free[0] if free else None
        self.labels, self.failures = pd.Index(rows.group_labels), rows.total(rows.failed)
        self.counts = model._sample.counts
        self._batches = [(codes, counts) for codes, _, counts in self.counts.by_group(rows.group, rows.tests)]
        self._ignored = () if model._removal is None else ("p",)

    def read_prior(self, prior: Any) -> Any:
        """Return the user's prior for the common parameter, or None."""
        if prior is not None and not isinstance(prior, Mapping):
            raise DataError(f"prior must be a dict such as {{'shape': scipy.stats.gamma(2)}}; got {prior!r}.")
        for name in prior or {}:
            # The removal probability has a posterior of its own, which no group's life depends on.
            if name != self.common and name not in self._ignored:
                left = "here there is none" if self.common is None else f"here that is {self.common!r}"
                raise DataError(f"prior covers the parameter that is neither pooled nor fixed, not {name!r}; {left}.")
        return None if prior is None else prior.get(self.common)

    def require(self, method: str) -> None:
        """Say why `method` cannot use these failure counts, if it cannot."""
        if not self.failures.any():
            raise EstimationError(
                "No group has a failure, so the data cannot place the prior. Use bayes() with a proper prior."
            )
        if applies(method, self.failures):
            return
        if method == "dey-kuo":
            self.require_failures("method='dey-kuo'", "'hierarchical' or 'ml'")
        raise DataError(
            f"method={method!r} needs equal numbers of failures, and the groups have from {self.failures.min():g} "
            f"to {self.failures.max():g}. Use 'hierarchical' or 'ml'."
        )

    def require_failures(self, what: str, instead: str) -> None:
        """Refuse groups without a failure."""
        if (none := self.failures == 0).any():
            raise DataError(
                f"{what} needs a failure in every group, and there is no failure in {name_some(self.labels, none)}. "
                f"Use {instead}."
            )

    def links(self, common: Array) -> list[Array]:
        """Return every parameter's link in each layer, given the common parameter's; the pooled one is a dummy."""
        held = {name: self.family.link(name, x) for name, x in self.fixed.items() if name in self.family.parameters}
        return [
            common if name == self.common else np.full(len(common), held.get(name, 0.0))
            for name in self.family.parameters
        ]

    @quiet
    def statistics(self, common: Array) -> tuple[Array, Array]:
        """Return, in each layer, the sum of log H' over all failures and the (layers, groups) log exposures."""
        names, natural = self.family.parameters, self.family.natural(self.links(common))
        # A fixed threshold must not round past a failure on its way through the link.
        params = [np.full(len(x), self.fixed.get(name, x)) for name, x in zip(names, natural, strict=True)]
        log_rates, log_exposure = np.zeros(len(common)), np.full((len(common), len(self.labels)), -np.inf)
        for codes, counts in self._batches:
            for part in chunks(len(common), 500_000 // counts.time.size):
                rates, exposures = sufficient_statistics(self.family, counts, [x[part, None, None] for x in params])
                log_exposure[part, codes] = exposures
                log_rates[part] += rates.sum(axis=-1)
        return log_rates, log_exposure

    def known_exposure(self) -> Array:
        """Return the (1, groups) log exposures of a model without a common parameter."""
        log_exposure = self.statistics(np.zeros(1))[1]
        if (bad := ~(log_exposure[0] < np.inf) | ((log_exposure[0] == -np.inf) & (self.failures > 0))).any():
            raise DataError(
                f"With the fixed values, the exposure of {name_some(self.labels, bad)} is zero or beyond floating "
                "point, so theta cannot be estimated there. Check fixed= against the unit of time."
            )
        return log_exposure
