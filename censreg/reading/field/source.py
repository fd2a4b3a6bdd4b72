"""Take a table of field records from a file or a frame."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from censreg.data.frames import read_frame
from censreg.errors import DataError
from censreg.reading.table import TableFile

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, object]"


def read_source(source: Source, options: Mapping[str, object]) -> pd.DataFrame:
    """Return a frame of one's own, with text for headers. `options` are those of `read_table`."""
    if not isinstance(source, str | os.PathLike):
        if options:
            raise DataError(f"{min(options)}= is no argument of this call, unless the source is a file.")
        frame = read_frame(source)
        if frame.empty:
            raise DataError("The data have no rows, or no columns.")
        return frame.rename(columns=str)
    file = TableFile(source, **options)  # type: ignore[arg-type]
    try:
        return file.read()
    except DataError as error:
        if file.header_line is None and "no header" in str(error):  # months may be headed by their numbers
            return replace(file, header_line=1).read()
        raise
