"""The command `convert`."""

from __future__ import annotations

from argparse import Namespace

from censreg.cli.options import given, refuse_options
from censreg.cli.parser import READING_OPTIONS
from censreg.errors import DataError
from censreg.reading import read_service_dates, read_warranty_table
from censreg.saving.tables import csv_text, write_table

_OPTIONS = {"dates": ("as_of", "in_service", "failed_on", "retired_on", "unit"), "warranty": ("shipped", "ages")}


def convert(args: Namespace) -> None:
    """Run `censreg convert`."""
    (other,) = _OPTIONS.keys() - {args.kind}
    refuse_options(args, _OPTIONS[other], f"in 'censreg convert {args.kind}'")
    options = given(args, *_OPTIONS[args.kind], "order", *READING_OPTIONS)
    if args.kind == "warranty":
        data, unit = read_warranty_table(args.file, **options), "months"
    elif args.as_of is None:
        raise DataError("Give the day up to which failures are known, as in --as-of 2026-06-30.")
    else:
        data, unit = read_service_dates(args.file, **options), args.unit or "days"
    if args.table is None:
        print(csv_text(data), end="")
    else:
        write_table(data, args.table)
        print(f"Wrote {len(data):,} rows to {args.table}, with ages in {unit}.")
