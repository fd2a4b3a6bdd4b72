"""The command `reproduce`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import censreg
from censreg.cli.output import check_destinations, deliver, records, table_text
from censreg.errors import DataError


def reproduce(args: Namespace) -> None:
    """Run `censreg reproduce`."""
    check_destinations(args)
    if args.jobs == 0:
        raise DataError("--jobs must be at least 1, or -1 for one process on each core.")
    entries = censreg.reproduce(args.paper, reps=args.reps, out=args.out, n_jobs=args.jobs, rng=args.seed)

    def draw() -> Any:
        from censreg.plots.studies import verdicts

        return verdicts(entries)

    parts = [
        f"Paper {paper}, table {table}\n{table_text(rows.drop(columns=['paper', 'table']))}"
        for (paper, table), rows in entries.groupby(["paper", "table"], sort=False, observed=True)
    ]
    tally = entries.groupby(["paper", "verdict"], sort=False, observed=True).size().to_frame("entries")
    deliver(args, "\n\n".join([*parts, table_text(tally)]), {"entries": records(entries)}, draw)
