"""From the options that name data, a formula and a scheme to a model."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable

import pandas as pd

from censreg.cli.datasets import load_dataset
from censreg.cli.literals import parameter_name, read_named_numbers
from censreg.cli.names import model_class
from censreg.cli.options import Keywords, given, refuse_options
from censreg.cli.parser import READING_OPTIONS
from censreg.cli.schemes import scheme_of
from censreg.errors import DataError, warn
from censreg.model.access import objective_of
from censreg.model.model import LifetimeModel
from censreg.reading.recognition.headers import MODE
from censreg.reading.recognition.parts import Request, choices_of
from censreg.reading.recognition.result import NOT_USED, LifeData, Reading, whole_if_possible
from censreg.reading.table import TableFile


def build_model(args: Namespace) -> tuple[LifetimeModel, Reading]:
    """Build the model that the options describe, and say how its data were read."""
    cls = model_class(args.family)
    ancillary = _read_ancillary(args.ancillary or ())
    data = read_data(args, ancillary.values())
    fixed = read_named_numbers(args.fixed, "--fixed")
    model = cls.from_formula(**formula_arguments(data), fixed=fixed, ancillary=ancillary)
    return model, reading_of(data, model)


def _read_ancillary(texts: Iterable[str]) -> dict[str, str]:
    sides = {}
    for text in texts:
        parameter, tilde, terms = text.partition("~")
        if not tilde:
            raise DataError("--ancillary is a parameter and a right side, as in 'shape ~ lot'.")
        sides[parameter_name(parameter.strip(" ="))] = f"~{terms}"
    return sides


def read_data(args: Namespace, ancillary: Iterable[str] = ()) -> LifeData:
    """Read the file or the data set, and give its columns their parts."""
    request = Request(
        args.formula,
        choices_of(args.time, args.status, args.failed, args.cutoff),
        args.weights,
        args.groups,
        scheme_of(args),
        args.missing or "raise",
        tuple(ancillary),
        args.modes,
        args.steps and TableFile(args.steps, args.encoding, args.delimiter, args.decimal).read(),
    )
    if args.dataset is not None:
        refuse_options(args, READING_OPTIONS, "with --dataset")
        data = request.read(load_dataset(args.dataset))
    else:
        data = request.read(TableFile(args.file, **given(args, *READING_OPTIONS)))
    unused = [name for name, part in data.columns.items() if part == NOT_USED]
    if args.formula is None and unused:
        causes = "".join(f" To fit a mode for each cause, give modes={name!r}." for name in MODE.among(unused)[:1])
        warn(f"Not used: {', '.join(unused[:10])}. Covariates go in a formula, as in --formula '~ x + y'.{causes}")
    return data


def formula_arguments(data: LifeData) -> Keywords:
    """Return the arguments of `from_formula` that every family takes. A typed formula knows no Python name but pd."""
    return {**data, "eval_env": {"pd": pd}}


def reading_of(data: LifeData, model: LifetimeModel) -> Reading:
    """Count the units in the model, since a scheme may add survivors and missing values may take rows away."""
    experiment = objective_of(model).observed
    failures, survivors = experiment.record.failed.sum(), experiment.withdrawn.sum()
    return Reading(data.columns, whole_if_possible(failures), whole_if_possible(survivors))
