"""The table of `censreg predict --which`, from a fit, a posterior, or a test without failures."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from censreg.cli.names import quantity
from censreg.cli.options import Keywords, refuse_options
from censreg.cli.priors import read_loss
from censreg.cli.results import Basis
from censreg.families.base import Family
from censreg.families.quantities import Quantity
from censreg.inference.intervals.limits import describe_method
from censreg.model.access import fit_of
from censreg.model.answers import fitted_covariates
from censreg.model.bayesian.posterior import Posterior
from censreg.model.model import LifetimeModel
from censreg.model.prediction import about_mode
from censreg.model.results import LifetimeResults
from censreg.model.summary import model_notes


class Predictions(NamedTuple):
    """A table with, for a fit, the method of its limits and what the model assumes."""

    table: pd.DataFrame
    method: str = ""
    notes: Sequence[str] = ()


def quantity_table(result: Basis, exog: pd.DataFrame | None, args: Namespace, options: Keywords) -> Predictions:
    """Predict --which, on rows that start with their covariates: those typed, else each condition of the data."""
    model = result if isinstance(result, LifetimeModel) else result.model
    which, at = _asked(model.family, args)
    if which in model.exog_names:  # a parameter without covariates, which is the same on every row
        exog = None
    elif exog is not None:
        exog = exog.reset_index(drop=True)
    elif (fitted := fitted_covariates(model)) is not None:
        exog = fitted.drop_duplicates().reset_index(drop=True)

    def with_conditions(table: pd.DataFrame) -> pd.DataFrame:
        if "at" in table.index.names:
            table = table.reset_index("at")
        if which in model.exog_names:
            table = table.iloc[:1]
        if exog is None:
            return table.reset_index(drop=True)
        covariates = exog.loc[table.index].rename(columns=lambda name: f"{name}_" if name in table else name)
        return pd.concat([covariates.reset_index(drop=True), table.reset_index(drop=True)], axis=1)

    if isinstance(result, LifetimeResults):
        life = result.without(args.without) if args.without else result
        table = life.get_prediction(exog, which, at, age=args.age).summary_frame(**options)
        fit = fit_of(result)
        method = describe_method(fit, options.get("method", "auto"))
        return Predictions(with_conditions(table), method, model_notes(fit.objective))
    refuse_options(args, ["without"], "except for a maximum-likelihood fit")
    if isinstance(result, Posterior):
        return Predictions(with_conditions(_from_posterior(result, exog, which, at, args.age, args.loss, options)))
    refuse_options(args, ["age"], "without failures")
    if options.get("method") not in ("auto", "exact"):
        refuse_options(args, ["interval", "reps"], "without failures, where the bound is exact")
    table = result.lower_bound(which, at, args.alpha, exog=exog).to_frame("lower")
    return Predictions(with_conditions(table.assign(upper=Quantity(model.family, which, at).link.high)))


def _asked(family: Family, args: Namespace) -> tuple[str, list[float] | None]:
    """Return `which` and `at`; with --mode, as in "seal:incidence"."""
    own = [name.rpartition(":")[2] for name in family.parameters] if args.mode is not None else []
    which, at = quantity(family, args.which, args.at, own)
    return which if args.mode is None else about_mode(family, which, args.mode), at


def _from_posterior(
    posterior: Posterior,
    exog: pd.DataFrame | None,
    which: str,
    at: ArrayLike | None,
    age: float | None,
    loss: str | None,
    options: Keywords,
) -> pd.DataFrame:
    table = posterior.conf_int(which=which, at=at, exog=exog, age=age, **options)
    table.insert(0, "predicted", posterior.estimate(read_loss(loss), which, at, exog=exog, age=age).to_numpy())
    return table
