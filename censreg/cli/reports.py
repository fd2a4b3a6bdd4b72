"""The command `report`."""

from __future__ import annotations

import shlex
from argparse import Namespace

from censreg.cli.covariates import typed_covariates
from censreg.cli.forecasts import read_horizons
from censreg.cli.options import given
from censreg.cli.output import notes_text
from censreg.cli.results import result_of
from censreg.errors import DataError, collected_warnings, warn
from censreg.model.results import LifetimeResults
from censreg.report.page import Origin, write_report
from censreg.report.words import better_rival


def report(args: Namespace) -> None:
    """Run `censreg report`: write the page, and print its answers."""
    messages: list[str] = []
    try:
        with collected_warnings() as messages:
            results, reading = result_of(args, default_family="weibull")
    finally:
        for message in messages:
            warn(message)
    if not isinstance(results, LifetimeResults):
        raise DataError(f"A report is of a maximum-likelihood fit, and {args.load} holds a posterior.")
    found = write_report(
        results,
        args.page,
        **given(args, "title", "unit", "alpha", "warranty"),
        exog=typed_covariates(args, results.model),
        horizon=args.horizon and read_horizons(args.horizon),
        origin=Origin(shlex.join(["censreg", *args.typed]), reading, tuple(messages)),
    )
    if reading is not None:
        print(f"{reading}\n")
    answers = [" ".join(answer) for answer in found.answers]
    assert found.ranking is not None
    rival = better_rival(found.ranking, type(results.model).family.name)
    answers.append(found.on_rivals if rival is None else f"To fit that family, add --family {rival}.")
    print(f"{notes_text(answers)}\n\nWrote {args.page}.")
