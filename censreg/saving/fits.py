"""The record of a maximum-likelihood fit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from censreg.errors import DataError
from censreg.inference.covariance import with_covariance, with_inverse_information
from censreg.inference.fit import Fit
from censreg.likelihood.threshold import Threshold
from censreg.model.access import fit_of, objective_of
from censreg.model.model import LifetimeModel
from censreg.model.results import LifetimeResults
from censreg.numerics import Array, quiet
from censreg.saving.values import Entries

#: How closely the saved estimates must give the saved log-likelihood, relative to its size.
_LLF_TOLERANCE = 1e-6


def fit_state(results: LifetimeResults) -> Entries:
    """Describe a fit: ``basis @ coordinates`` are its coefficients, which are logs where `logged` says so.

    Keeping the basis, whichever it is, saves the digits that a covariance of nearly collinear columns would lose.
    """
    fit = fit_of(results)
    parametrisation, place = fit.objective.parametrisation, fit.boundary_place
    return {
        "names": list(parametrisation.names),
        "logged": parametrisation.logged.tolist(),
        "basis": parametrisation.basis,
        "coordinates": fit.beta[0],
        "covariance": fit.cov[0],
        "cov_type": fit.cov_type,
        "clusters": fit.clusters,
        "lifetime_llf": fit.lifetime_llf[0],
        "on_boundary": None if place is None else parametrisation.names[place],
    }


@quiet
def restore_fit(model: LifetimeModel, state: Entries) -> LifetimeResults:
    """Undo `fit_state`, without fitting again."""
    objective = objective_of(model)
    parametrisation, likelihood = objective.parametrisation, objective.likelihood
    if state["names"] != parametrisation.names or state["logged"] != parametrisation.logged.tolist():
        raise DataError(f"The fit has the parameters {state['names']}, but its model has {parametrisation.names}.")
    beta, cov = state["coordinates"], state["covariance"]
    if not np.array_equal(parametrisation.basis, state["basis"]):
        change_of_basis = np.linalg.solve(parametrisation.basis, state["basis"])
        beta = change_of_basis @ beta
        cov = change_of_basis @ cov @ change_of_basis.T
    threshold = None if state["on_boundary"] is None else Threshold.of(likelihood)
    if threshold is not None:  # another machine may round the log of the first failure the other way
        beta[threshold.place] = threshold.ceiling[0]
    saved_llf, llf = state["lifetime_llf"], likelihood.value(beta[None])[0]
    if not abs(llf - saved_llf) <= _LLF_TOLERANCE * (1 + abs(saved_llf)):
        raise DataError(
            f"The saved estimates had the log-likelihood {saved_llf:.8g}, but now have {llf:.8g}. Has the family's "
            "definition, or the file, been changed?"
        )
    fit = Fit.single(objective, beta, cov, saved_llf, state["cov_type"])
    clusters = state["clusters"] if "clusters" in state else _recovered_clusters(fit)
    return LifetimeResults(model, replace(fit, clusters=clusters))


def _recovered_clusters(fit: Fit) -> Array | None:
    """Before format 4 the clusters were not saved. They are the model's own if those give the saved covariance."""
    if fit.cov_type != "cluster":
        return None
    for use_correction in (False, True):
        with suppress(DataError):
            again = with_covariance(with_inverse_information(fit), "cluster", {"use_correction": use_correction})
            if np.allclose(again.errors, fit.errors, rtol=1e-4, atol=0.0):
                return again.clusters
    return None
