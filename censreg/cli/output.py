"""Print tables and JSON, and write plots."""

from __future__ import annotations

import json
import math
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from censreg.cli.advice import in_options
from censreg.errors import DataError
from censreg.model.report import Report, format_number

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def check_destinations(args: Namespace) -> None:
    """Find out before the work is done that its result cannot be written, or would overwrite the data."""
    sources = [Path(name).resolve() for key in ("file", "load", "new") if (name := getattr(args, key, None))]
    for key in ("save", "plot"):
        if (name := getattr(args, key, None)) is None:
            continue
        path = Path(name).expanduser().resolve()
        if key == "plot" and path.suffix.lower() not in _PICTURES:
            raise DataError(f"--plot needs a file name that ends in one of {', '.join(_PICTURES)}, not {name!r}.")
        if not path.parent.is_dir():
            raise DataError(f"--{key}: there is no folder {Path(name).parent}.")
        if path in sources:
            raise DataError(f"--{key} would overwrite {name}. Give another name.")
        sources.append(path)


def deliver(args: Namespace, text: Any, data: Any, draw: Callable[[], Any] | None = None, result: Any = None) -> None:
    """Save `result`, write the picture that `draw` makes, and print `text` or `data`, as the options ask."""
    if getattr(args, "save", None):
        result.save(args.save)
    if args.plot and draw is not None:
        _write_plot(draw, Path(args.plot).expanduser())
    if args.json:
        print_json(data)
        return
    if isinstance(text, Report):
        text.notes = list(map(in_options, text.notes))
    print(text)


def _write_plot(draw: Callable[[], Any], path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")  # there may be no display
    from matplotlib import pyplot

    figure = np.ravel(draw())[0].figure
    figure.savefig(path, dpi=150, bbox_inches="tight")
    pyplot.close(figure)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """List the rows, with those levels of the index that have a name."""
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return list((frame.reset_index(named) if named else frame).to_dict("records"))


def report_data(report: Report) -> dict[str, Any]:
    """Return what a summary shows, for JSON."""
    facts = {name.removesuffix(":"): value for name, value in report._facts}
    return {"table": report.table.to_dict("index"), "facts": facts, "notes": list(map(in_options, report.notes))}


def table_text(frame: pd.DataFrame) -> str:
    """Lay out a table: numbers to six digits on the right, text on the left."""
    rows = records(frame)
    columns = []
    for name in rows[0] if rows else frame.columns:
        cells = [str(name), *("" if row[name] is None else format_number(row[name]) for row in rows)]
        align = str.ljust if any(isinstance(row[name], str) for row in rows) else str.rjust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def print_json(data: Any) -> None:
    """Print strict JSON: a missing number is null, and an infinite one the text "inf" or "-inf"."""
    print(json.dumps(_plain(data), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    return None if value is None or value is pd.NA else value if isinstance(value, int) else str(value)
