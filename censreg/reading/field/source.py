"""Take a table of field records from a file or a frame."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from censreg.data.frames import read_frame
from censreg.errors import DataError
from censreg.reading.recognition import headers
from censreg.reading.table import TableFile

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, object]"


def read_source(source: Source, options: Mapping[str, object], is_header: Callable[[list[str]], bool]) -> pd.DataFrame:
    """Return a frame of one's own, with text for headers. `options` are those of `read_table`.

    `is_header` tests the cells of a file's row. The usual search for a header needs numbers below it and none in it.
    """
    if not isinstance(source, str | os.PathLike):
        if options:
            raise DataError(f"{min(options)}= is no argument of this call, unless the source is a file.")
        frame = read_frame(source)
        if frame.empty:
            raise DataError("The data have no rows, or no columns.")
        return frame.rename(columns=str)
    file = TableFile(source, **options)  # type: ignore[arg-type]
    if file.header_line is not None:
        return file.read()
    try:
        return replace(file, header_line=is_header).read()
    except DataError as error:
        if "no header" in str(error):  # it has unusual names, and months that are headed by their numbers
            return replace(file, header_line=1).read()
        raise


def names_a_column(cells: list[str], given: str | None, usual: re.Pattern[str]) -> bool:
    """Whether one of a row's cells is the name that the user has `given` or, without that, a `usual` one."""
    if isinstance(given, str):
        return bool(headers.find_columns(cells, [given]))
    return any(usual.search(headers.bare(cell)) for cell in cells)
