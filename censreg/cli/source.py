"""From the options that name data, a formula and a scheme to a model."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from censreg.cli.datasets import load_dataset
from censreg.cli.field import dates_in, ignored, returns_in
from censreg.cli.literals import parameter_name, read_named_numbers, read_numbers
from censreg.cli.names import model_class
from censreg.cli.options import Keywords, given, refuse_options
from censreg.cli.parser import FIELD_OPTIONS, READING_OPTIONS
from censreg.cli.schemes import scheme_of
from censreg.errors import DataError
from censreg.model.access import objective_of
from censreg.model.model import LifetimeModel
from censreg.reading.doubts import Doubts
from censreg.reading.field.dates import FieldRecords
from censreg.reading.field.service import is_list_of_dates
from censreg.reading.field.warranty import is_warranty_table
from censreg.reading.life_data import Request, read_steps
from censreg.reading.recognition import headers
from censreg.reading.recognition.ledger import Choices
from censreg.reading.recognition.result import LifeData, Reading, whole_if_possible
from censreg.reading.table import Sheet, as_tuple
from censreg.reading.values import Table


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
    """Read the file or the data set, which may hold field records, and give its columns their parts."""
    if args.dataset is not None:
        refuse_options(args, READING_OPTIONS, "with --dataset")
    sheet = Sheet(args.file or load_dataset(args.dataset), **given(args, *READING_OPTIONS))
    runout = tuple(read_numbers(args.runout, "--runout")) if args.runout else ()
    said = given(args, "status", "failed", "cutoff", "entry", "inspected")
    request = Request(
        args.formula,
        Choices(as_tuple(args.time), runout=runout, cumulative=args.cumulative, **said),
        args.weights,
        args.groups,
        scheme_of(args),
        args.missing or "raise",
        args.modes,
        read_steps(args.steps, sheet),
        ignored(args),
        tuple(ancillary),
        by_group=getattr(args, "by_group", False) or args.handler == "estimation.empirical_bayes",
    )
    with sheet.reading() as doubts:
        if given(args, *FIELD_OPTIONS["warranty"]) or (request.leaves_the_time_open and is_warranty_table(sheet)):
            return _from_field(returns_in(sheet, args, doubts), request, args, doubts)
        table = sheet.table(doubts, request.labels)
        if given(args, *FIELD_OPTIONS["dates"]) or (request.leaves_the_time_open and is_list_of_dates(table)):
            return _from_field(dates_in(table, args, doubts), request, args, doubts)
        # A forecast can stop at a warranty, and a plot or a page can name a unit, whatever the data.
        idle = {
            "order": True,
            "warranty": not {"at_risk", "page"} & set(vars(args)),
            "unit": not given(args, "plot", "page"),
        }
        refuse_options(args, filter(idle.get, idle), "here, unless the data are field records")
        also = headers.find_columns(table.frame, getattr(args, "ignored_if_present", ())).values()
        return replace(request, harmless=list(also)).read(table, doubts, sheet.name)


def _from_field(records: FieldRecords, request: Request, args: Namespace, doubts: Doubts) -> LifeData:
    """Account for the other columns of field records. Their unit and their warranty then hold for the command."""
    refuse_options(args, ["time", "failed", "cutoff", "entry", "runout", "inspected"], "for field records")
    args.unit, args.warranty = args.unit or records.unit, args.warranty or records.warranty
    frame = records.frame
    choices = Choices(("lower", "upper")) if "upper" in frame and "time" not in frame else Choices(("time",), "event")
    own = {"time", "event", *choices.time, *records.added}
    harmless = [*records.parts, *own & {"lot"}]
    choices = Choices() if request.sides[0] else choices
    request = replace(request, choices=choices, ignore=request.ignore is True, harmless=harmless)
    data = request.read(Table(frame, frame, notes=records.notes), doubts)
    others = {name: part for name, part in data.columns.items() if name not in own and name not in records.parts}
    return replace(data, columns=records.parts | others)


def formula_arguments(data: LifeData) -> Keywords:
    """Return the arguments of `from_formula` that every family takes. A typed formula knows no Python name but pd."""
    return {**data, "eval_env": {"pd": pd}}


def reading_of(data: LifeData, model: LifetimeModel) -> Reading:
    """Count the units in the model, since a scheme may add survivors and missing values may take rows away."""
    experiment = objective_of(model).observed
    failures, survivors = experiment.record.failed.sum(), experiment.withdrawn.sum()
    return Reading(data.columns, whole_if_possible(failures), whole_if_possible(survivors), data.notes)
