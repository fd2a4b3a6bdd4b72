"""The command `forecast`."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd

from censreg.cli.covariates import as_covariates
from censreg.cli.field import ignored
from censreg.cli.literals import read_numbers
from censreg.cli.options import given, refuse_options
from censreg.cli.output import deliver, notes_text, records, table_text
from censreg.cli.results import result_of
from censreg.errors import DataError, Remedy
from censreg.model.access import inputs_of, objective_of
from censreg.model.answers import fitted_covariates
from censreg.model.bayesian.posterior import Posterior
from censreg.model.model import LifetimeModel
from censreg.model.summary import level_text, model_notes
from censreg.reading.doubts import listed
from censreg.reading.recognition import headers
from censreg.reading.table import Sheet


def forecast(args: Namespace) -> None:
    """Run `censreg forecast`. With modes, the forecast of all failures is followed by that of each mode."""
    horizons = read_horizons(args.horizon)
    listed_units = None if args.at_risk is None else _read_at_risk(args)
    result, reading = result_of(args, default_family="weibull")
    assert not isinstance(result, LifetimeModel)
    basis = "posterior" if isinstance(result, Posterior) else "maximum likelihood"
    if not isinstance(result, Posterior):
        refuse_options(args, ["draws"], "without a posterior")
    model = result.model
    at_risk = None if listed_units is None else _units_at_risk(*listed_units, model)
    modes = [None, *model.family.modes] if args.mode is None else [args.mode]
    options = given(args, "side", "warranty")
    tables = [result.forecast(horizons, at_risk, args.alpha, args.seed, mode=x, **options) for x in modes]
    labels = [mode or "(all)" for mode in modes]
    table = pd.concat(tables, keys=labels, names=["mode"]) if model.family.modes else tables[0]
    units = objective_of(model).observed.withdrawn.sum() if at_risk is None else at_risk["count"].sum()
    within = "" if args.warranty is None else f" up to the age of {args.warranty:g},"
    title = (
        f"Failures to come{within} among {units:,.15g} units: {model.family.name}, {basis}, limits at "
        f"{level_text(args.alpha, args.side)}"
    )
    lines = [title, table_text(table), notes_text(model_notes(objective_of(model)))]
    data = {
        "family": model.family.name,
        "basis": basis,
        "alpha": args.alpha,
        "units": units,
        "forecast": records(table),
    }
    deliver(args, "\n".join(filter(None, lines)), data, reading=reading, table=table)


def read_horizons(text: str) -> list[float]:
    """Read --horizon, in which 1,000 must not pass for two horizons."""
    if any(word.startswith("0") and len(word) == 3 and word.isdecimal() for word in text.split(",")[1:]):
        raise DataError(f"In --horizon {text}, a comma separates horizons. Write thousands without one.")
    return read_numbers(text, "--horizon")


def _read_at_risk(args: Namespace) -> tuple[pd.DataFrame, list[str] | None]:
    """Return --at-risk, and those of its columns that --ignore names; the other names are left to the data."""
    frame = Sheet(args.at_risk, args.encoding, args.delimiter, args.decimal).read()
    if ignored(args) is True:
        return frame, None
    names = [
        x for name in args.ignore or () for x in ([name] if headers.find_columns(frame, [name]) else name.split(","))
    ]
    found = headers.find_columns(frame, names)
    args.ignored_if_present, args.ignore = list(found), [name for name in names if name not in found]
    return frame, list(found.values())


def _units_at_risk(frame: pd.DataFrame, left_out: list[str] | None, model: LifetimeModel) -> pd.DataFrame:
    """Find the ages and the quantities of --at-risk, under any of their usual names, and account for the rest."""
    fitted = fitted_covariates(model)
    covariates = [] if fitted is None else list(headers.find_columns(frame, fitted).values())
    rest = [name for name in frame if name not in covariates and name not in (left_out or ())]
    numbers = [name for name in rest if frame[name].dtype.kind in "iuf"]
    ages = ["time"] if "time" in rest else headers.TIME.among(numbers) or headers.PERHAPS_TIME.among(numbers)
    counts = headers.QUANTITY.among(rest) or headers.PERHAPS_QUANTITY.among(rest)
    if len(ages) != 1 or len(counts) > 1:
        raise DataError(f"In --at-risk, call the ages 'time' and the numbers of units 'count'. It has {list(frame)}.")
    others = [name for name in rest if name not in (*ages, *counts)]
    for name in others:
        if name in headers.STATUS or name in headers.FAILED_FLAG or name in headers.SURVIVED_FLAG:
            raise DataError(f"--at-risk has a column '{name}'. It must list running units alone; remove that column.")
    # A month may say when a unit will enter service, so here no dates are harmless.
    others = [name for name in others if frame[name].nunique(dropna=False) > 1 and name not in headers.REMARKS]
    others = [name for name in others if not (headers.is_identifier(name) and frame[name].is_unique)]
    if others and left_out is not None:
        raise DataError(
            f"In --at-risk, {listed(others)} has no part: every unit is taken to be in service now, at the age in "
            f"'{ages[0]}'. If so, give {Remedy(ignore=others)}. If some will start later, forecast those apart, "
            "over the part of the horizon that they will run."
        )
    units = as_covariates(frame, model) if inputs_of(model).designs else frame[[]]
    return units.assign(time=frame[ages[0]], count=frame[counts[0]] if counts else 1)
