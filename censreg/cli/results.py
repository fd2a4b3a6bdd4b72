"""From data or a saved file to the fit or the posterior that a command starts from."""

from __future__ import annotations

from argparse import Namespace
from typing import TypeAlias

from censreg.cli.estimation import posterior_of
from censreg.cli.options import given, refuse_options
from censreg.cli.parser import MODEL_OPTIONS, READING_OPTIONS
from censreg.cli.source import build_model
from censreg.errors import DataError
from censreg.model.access import objective_of
from censreg.model.bayesian.posterior import Posterior
from censreg.model.model import LifetimeModel
from censreg.model.results import LifetimeResults
from censreg.reading.recognition.result import Reading
from censreg.saving import load

#: What a prediction is made from. A bare model has no failures, and gives lower bounds alone.
Basis: TypeAlias = LifetimeResults | Posterior | LifetimeModel


def result_of(args: Namespace, default_family: str | None = None) -> tuple[Basis, Reading | None]:
    """Return what to predict from and, unless it was loaded, how its data were read."""
    if args.load is not None:
        refuse_options(args, MODEL_OPTIONS, "with --load")
        if not given(args, "new", "at_risk"):
            refuse_options(args, [*READING_OPTIONS, "ignore"], "with --load")
        return _estimated(args, load(args.load, trusted=args.trusted)), None
    refuse_options(args, ["trusted"], "without --load")
    args.family = args.family or default_family
    if args.family is None:
        raise DataError("Name the --family, such as weibull.")
    model, reading = build_model(args)
    return _estimated(args, model), reading


def _estimated(args: Namespace, start: object) -> Basis:
    """Take a model, a fit or a posterior as far as the options ask."""
    wants_posterior = given(args, "bayes", "prior")
    if isinstance(start, LifetimeModel):
        if wants_posterior:
            return posterior_of(start, args)
        has_failures = objective_of(start).likelihood.counts.failures[0] > 0
        wants_lower_bound = given(args, "which") and args.side == "lower"
        return start if wants_lower_bound and not has_failures else start.fit()
    if isinstance(start, LifetimeResults):
        return posterior_of(start.model, args) if wants_posterior else start
    refuse_options(args, ["prior", "draws"], "for a saved result that has its prior already")
    if not isinstance(start, Posterior):
        raise DataError(f"{args.load} holds empirical Bayes estimates of groups; this needs a fit or a posterior.")
    return start
