"""Field records on the command line: for any command that reads data, and the command `convert`."""

from __future__ import annotations

from argparse import Namespace

from censreg.cli.options import given, refuse_options
from censreg.cli.parser import FIELD_OPTIONS, READING_OPTIONS
from censreg.reading.doubts import Doubts
from censreg.reading.field.dates import FieldRecords
from censreg.reading.field.service import ages_of
from censreg.reading.field.warranty import Terms, returns_of
from censreg.reading.table import Sheet
from censreg.reading.values import Table
from censreg.saving.tables import csv_text, write_table


def ignored(args: Namespace) -> object:
    """Return --ignore as the readers take it."""
    return True if "all" in (args.ignore or ()) else args.ignore


def dates_in(table: Table, args: Namespace, doubts: Doubts) -> FieldRecords:
    """Read a list of dates as the options say."""
    refuse_options(args, [*FIELD_OPTIONS["warranty"], "cumulative"], "for dates in service")
    columns = {name: getattr(args, name) for name in ("in_service", "failed_on", "retired_on")}
    return ages_of(table, doubts, args.as_of, columns, ignore=ignored(args), **given(args, "unit", "order", "status"))


def returns_in(sheet: Sheet, args: Namespace, doubts: Doubts) -> FieldRecords:
    """Read a warranty table as the options say."""
    refuse_options(args, [*FIELD_OPTIONS["dates"], "status"], "for a warranty table")
    terms = Terms(args.shipped, args.ages, args.order, args.warranty, args.cumulative, args.watched, ignored(args))
    return returns_of(sheet, doubts, terms)


def convert(args: Namespace) -> None:
    """Run `censreg convert`."""
    refuse_options(args, ["unit" if args.kind == "warranty" else "warranty"], f"in 'censreg convert {args.kind}'")
    sheet = Sheet(args.file, **given(args, *READING_OPTIONS))
    with sheet.reading() as doubts:
        records = (
            returns_in(sheet, args, doubts) if args.kind == "warranty" else dates_in(sheet.table(doubts), args, doubts)
        )
    if args.table is None:
        print(csv_text(records.frame), end="")
    else:
        write_table(records.frame, args.table)
        print(f"Wrote {len(records.frame):,} rows to {args.table}, with ages in {records.unit}.", *records.notes)
