"""The kinds of object that a record can hold: each is a model, and what the kind adds to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from censreg.errors import DataError
from censreg.model.bayesian.empirical_bayes import SampleEmpiricalBayes
from censreg.model.bayesian.pooled import EmpiricalBayesResults, pooled_state, restore_pooled
from censreg.model.bayesian.posterior import Posterior, joint_of, posterior_state, restore_posterior
from censreg.model.model import LifetimeModel
from censreg.model.results import LifetimeResults
from censreg.model.spacings import SpacingsResults
from censreg.saving.fits import fit_state, restore_fit
from censreg.saving.values import Json


@dataclass(frozen=True)
class Kind:
    """A class of object, the function that gives the state of one, and the function that rebuilds it on its model."""

    cls: type
    state_of: Callable[..., Json]
    restore: Callable[[LifetimeModel, Json], object]


#: By the name that records hold, which must never change. A subclass comes before its base.
KINDS = {
    "model": Kind(LifetimeModel, lambda model: None, lambda model, state: model),
    "fit": Kind(LifetimeResults, fit_state, restore_fit),
    "spacings-fit": Kind(SpacingsResults, lambda results: None, lambda model, state: SpacingsResults(model)),
    "sample-empirical-bayes": Kind(
        SampleEmpiricalBayes, posterior_state, partial(restore_posterior, SampleEmpiricalBayes)
    ),
    "posterior": Kind(Posterior, posterior_state, partial(restore_posterior, Posterior)),
    "empirical-bayes": Kind(EmpiricalBayesResults, pooled_state, restore_pooled),
}


def take_apart(obj: object) -> tuple[str, LifetimeModel, Json]:
    """Return the name of an object's kind, its model and its state."""
    model = obj if isinstance(obj, LifetimeModel) else getattr(obj, "model", None)
    for name, kind in KINDS.items():
        if isinstance(obj, kind.cls) and isinstance(model, LifetimeModel):
            return name, model, kind.state_of(obj)
    raise DataError(
        f"Models, fits, posteriors and empirical Bayes results can be saved; a {type(obj).__name__} cannot."
    )


def faults_of(obj: object) -> list[str]:
    """Return a warning if a restored result is one that an earlier release gave, and this one would refuse."""
    fault = joint_of(obj).fault if isinstance(obj, Posterior) else None
    return [] if fault is None else [fault]
