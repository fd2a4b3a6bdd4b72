"""The command `forecast`."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd

from censreg.cli.covariates import as_covariates
from censreg.cli.literals import read_numbers
from censreg.cli.options import given, refuse_options
from censreg.cli.output import deliver, notes_text, records, table_text
from censreg.cli.results import result_of
from censreg.errors import DataError
from censreg.model.access import inputs_of, objective_of
from censreg.model.answers import fitted_covariates
from censreg.model.bayesian.posterior import Posterior
from censreg.model.model import LifetimeModel
from censreg.model.summary import level_text, model_notes
from censreg.reading.recognition import headers
from censreg.reading.table import TableFile


def forecast(args: Namespace) -> None:
    """Run `censreg forecast`. With modes, the forecast of all failures is followed by that of each mode."""
    horizons = read_horizons(args.horizon)
    result, reading = result_of(args, default_family="weibull")
    assert not isinstance(result, LifetimeModel)
    basis = "posterior" if isinstance(result, Posterior) else "maximum likelihood"
    if not isinstance(result, Posterior):
        refuse_options(args, ["draws"], "without a posterior")
    model = result.model
    at_risk = None if args.at_risk is None else _units_at_risk(args, model)
    modes = [None, *model.family.modes] if args.mode is None else [args.mode]
    tables = [result.forecast(horizons, at_risk, args.alpha, args.seed, mode=x, **given(args, "side")) for x in modes]
    labels = [mode or "(all)" for mode in modes]
    table = pd.concat(tables, keys=labels, names=["mode"]) if model.family.modes else tables[0]
    units = objective_of(model).observed.withdrawn.sum() if at_risk is None else at_risk["count"].sum()
    title = (
        f"Failures to come among {units:,.15g} units: {model.family.name}, {basis}, limits at "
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


def _units_at_risk(args: Namespace, model: LifetimeModel) -> pd.DataFrame:
    """Read --at-risk, whose ages and quantities may have any of their usual names."""
    frame = TableFile(args.at_risk, args.encoding, args.delimiter, args.decimal).read()
    fitted = fitted_covariates(model)
    rest = frame.drop(columns=[] if fitted is None else list(headers.find_columns(frame, fitted).values()))
    ages = ["time"] if "time" in rest else headers.TIME.among(rest) or headers.PERHAPS_TIME.among(rest)
    counts = headers.QUANTITY.among(rest) or headers.PERHAPS_QUANTITY.among(rest)
    if len(ages) != 1 or len(counts) > 1:
        raise DataError(f"In --at-risk, call the ages 'time' and the numbers of units 'count'. It has {list(frame)}.")
    for name in rest:
        if name in headers.STATUS or name in headers.FAILED_FLAG or name in headers.SURVIVED_FLAG:
            raise DataError(f"--at-risk has a column '{name}'. It must list running units alone; remove that column.")
    units = rest.drop(columns=[*ages, *counts]).assign(time=rest[ages[0]], count=rest[counts[0]] if counts else 1)
    if inputs_of(model).designs:
        units = as_covariates(frame, model).assign(time=units["time"], count=units["count"])
    return units
