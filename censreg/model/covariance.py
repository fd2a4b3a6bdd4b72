"""Sandwich covariances, which count units rather than rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.errors import DataError, EstimationError
from censreg.model.rows import aligned
from censreg.numerics import Array, quiet

if TYPE_CHECKING:
    from censreg.model.model import LifetimeModel


@quiet
def sandwich(model: LifetimeModel, beta: Array, bread: Array, cov_type: str, options: Mapping[str, Any]) -> Array:
    """Return a robust covariance of the solver's coefficients; see `LifetimeModel.fit`."""
    one_of("cov_type", cov_type, ("nonrobust", "robust", "HC0", "HC1", "cluster"))
    if options and cov_type != "cluster":
        raise DataError("cov_kwds goes with cov_type='cluster' alone.")
    for key in options:
        one_of("A key of cov_kwds", key, ("groups", "use_correction"))
    likelihood = model._layout.likelihood
    counts, size = likelihood.counts, likelihood.size
    if model.nobs <= size:
        raise EstimationError("A robust covariance needs more units than parameters.")
    if cov_type == "cluster":
        codes = _clusters(model, options.get("groups"))
        clusters = len(np.unique(codes))
        if clusters <= 1:
            raise DataError("A cluster covariance needs at least two clusters.")
        scores: Array = np.column_stack([np.bincount(codes, column) for column in likelihood.row_scores(beta).T])
        meat = scores.T @ scores
        if options.get("use_correction"):
            meat *= clusters / (clusters - 1) * (model.nobs - 1) / (model.nobs - size)
    else:
        meat = np.zeros((size, size))
        for failed, number in ((True, counts.failed), (False, counts.removed)):
            one, none = (number > 0).astype(float), np.zeros_like(number)
            each = replace(counts, failed=one if failed else none, removed=none if failed else one)
            scores = likelihood.with_counts(each).row_scores(beta)
            meat += scores.T @ (scores * number.T)
        if cov_type == "HC1":
            meat *= model.nobs / (model.nobs - size)
    cov = bread @ meat @ bread
    if (place := model._layout.boundary(beta)) is not None:
        cov[place, :] = cov[:, place] = bread[place]  # a threshold on the first failure has no score to sandwich
    return cov


def _clusters(model: LifetimeModel, groups: Any) -> Array:
    """Code the cluster of each row of the likelihood."""
    rows = model._sample.rows
    if groups is None:
        if rows.group_labels is None:
            raise DataError("cov_type='cluster' needs clusters: groups= in the model, or cov_kwds={'groups': ...}.")
        return rows.group
    if isinstance(groups, str):
        if model.groups is not None and groups == model.groups.name:
            return rows.group
        if model._formula is None or groups not in model._formula.frame:
            raise DataError(
                f"The model kept no column '{groups}'. Pass the column itself: {{'groups': data['{groups}']}}."
            )
        groups = model._formula.frame[groups]
    used = pd.DataFrame(index=model._response._labels)
    if model._kept is not None and np.shape(groups) == model._kept.shape:
        # A column of the whole frame, of which the fit used a part; one in another order is aligned by its index.
        labelled = isinstance(groups, pd.Series) and model._formula is not None
        if not labelled or groups.index[model._kept].equals(used.index):
            groups = np.asarray(groups)[model._kept]
    elif model._response.index is None:
        groups = np.asarray(groups)
    codes = pd.factorize(aligned("cov_kwds['groups']", groups, used))[0]
    if (codes < 0).any():
        raise DataError(f"The cluster is missing in row {used.index[np.argmax(codes < 0)]}.")
    return codes[rows.source]
