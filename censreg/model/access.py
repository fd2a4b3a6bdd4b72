"""The way from a model to the plain objects beneath it, for the folders after this one.

They are not attributes, since every attribute that users can see stays supported for good.
"""

from __future__ import annotations

from censreg.data.inputs import Inputs
from censreg.inference.fit import Fit
from censreg.likelihood.objective import Objective
from censreg.model.model import LifetimeModel
from censreg.model.modes import ModeResults
from censreg.model.results import LifetimeResults


def inputs_of(model: LifetimeModel) -> Inputs:
    """Return what the user handed to the model."""
    return model._inputs


def objective_of(model: LifetimeModel) -> Objective:
    """Return the model's experiment and likelihood."""
    return model._objective


def fit_of(results: LifetimeResults | ModeResults) -> Fit:
    """Return the fit, a batch of one."""
    return results._fit
