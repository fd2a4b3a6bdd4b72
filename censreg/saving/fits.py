"""The record of a maximum-likelihood fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from censreg.errors import DataError
from censreg.likelihood.threshold import threshold_ceiling
from censreg.model.model import LifetimeModel
from censreg.model.results import LifetimeResults
from censreg.numerics import Array, quiet


def fit_state(results: LifetimeResults) -> dict[str, Any]:
    """Describe a fit: ``basis @ coordinates`` are its coefficients, or their logs where `logged` says so.

    Keeping the basis, whichever it is, saves the digits that a covariance of nearly collinear columns would lose.
    """
    layout, place = results.model._layout, results._boundary
    return {
        "names": list(layout.names),
        "logged": layout.logged.tolist(),
        "basis": layout.basis,
        "coordinates": results._beta,
        "covariance": results._cov,
        "cov_type": results.cov_type,
        "lifetime_llf": results._lifetime_llf,
        "on_boundary": None if place is None else layout.names[place],
    }


def rebased(model: LifetimeModel, basis: Array) -> Array:
    """Return the matrix that takes coordinates in a saved basis to those of the model's solver."""
    now = model._layout.basis
    return np.eye(len(now)) if np.array_equal(now, basis) else np.linalg.solve(now, basis)


@quiet
def restore_fit(model: LifetimeModel, state: dict[str, Any]) -> LifetimeResults:
    """Undo `fit_state`, without fitting again."""
    layout, llf = model._layout, state["lifetime_llf"]
    if state["names"] != layout.names or state["logged"] != layout.logged.tolist():
        raise DataError(f"The fit has the parameters {state['names']}, but its model has {layout.names}.")
    beta, cov = state["coordinates"], state["covariance"]
    if not np.array_equal(layout.basis, state["basis"]):
        change = rebased(model, state["basis"])
        beta, cov = change @ beta, change @ cov @ change.T
    if state["on_boundary"] is not None:  # another machine may round the log of the first failure the other way
        beta[layout.names.index(state["on_boundary"])] = threshold_ceiling(layout.likelihood)[0]
    if not abs((now := layout.likelihood.value(beta[None])[0]) - llf) <= 1e-6 * (1 + abs(llf)):
        raise DataError(
            f"The saved estimates had the log-likelihood {llf:.8g}, but now have {now:.8g}. Has the family's "
            "definition, or the file, been changed?"
        )
    return LifetimeResults(model, beta, cov, llf, state["cov_type"])
