"""Read a sheet of life data into the arguments of a model."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import pandas as pd

from censreg.data.frames import read_frame
from censreg.errors import DataError
from censreg.reading.recognition.parts import Request, choices_of
from censreg.reading.recognition.result import LifeData
from censreg.reading.table import TableFile
from censreg.schemes import Scheme


def read_life_data(
    source: str | os.PathLike[str] | pd.DataFrame | Mapping[str, object],
    formula: str | None = None,
    *,
    time: str | Sequence[str] | None = None,
    status: str | None = None,
    failed: object = None,
    weights: str | None = None,
    groups: str | None = None,
    scheme: Scheme | None = None,
    missing: str = "raise",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_line: int | None = None,
    modes: str | None = None,
    cutoff: str | None = None,
    steps: str | os.PathLike[str] | pd.DataFrame | Mapping[str, object] | None = None,
) -> LifeData:
    """Find the times, the survivors and the counts in a sheet, as Weibull++, Minitab, JMP or a person wrote it.

    It reads a time under any usual name, or as the only column of numbers; a status such as F/S, Failed/Suspended,
    or 0/1 under a name that says which way round; times such as 40+; bounds of intervals; quantities; and a failure
    mode that is blank for survivors. What could be read in two ways is an error that names the argument to give.
    Columns are named in any case, with or without their spaces.

    Parameters
    ----------
    source : str, path, DataFrame or mapping
        A CSV, TSV or xlsx file, or a frame, which is not changed.
    formula : str, optional
        A right side, such as ``"~ log(voltage)"``. With a left side too, no response is looked for.
    time : str or pair of str, optional
        The column of times, or the two columns of bounds.
    status : str, optional
        The column that tells failures from survivors, or "none" if there is no such column.
    failed : label or list of labels, optional
        The values of the status that are failures, "blank" among them perhaps. The other values are survivors.
    weights : str, optional
        The column that says how many units each row stands for, or "none".
    groups : str, optional
        The column that labels separate tests, or "none". The default is "group", if there is one.
    scheme : Scheme, optional
        The censoring plan. Without it, a constant column "group_size" makes a first-failure test.
    missing : {"raise", "drop"}
        What to do with rows that lack a value.
    encoding, delimiter, decimal, sheet, header_line : optional
        For a file, as in `read_table`.
    modes : str, optional
        The column of causes, to fit competing modes. Unless another column is the status, a blank is a survivor.
    cutoff : str, optional
        The column of right-truncation times: a unit is listed only if it failed by then.
    steps : str, path or DataFrame, optional
        The profile of a step-stress test, as in `LifetimeModel.from_formula`.

    Returns
    -------
    LifeData
        Pass it on as ``Model.from_formula(**data)`` or ``compare(**data)``, and print it to see how it was read. It
        has `formula`, `data`, `weights`, `groups`, `scheme`, `columns`, `failures` and `survivors`.

    Raises
    ------
    DataError
        If the table cannot be read, or can be read in more than one way.

    Examples
    --------
    >>> import censreg as cs
    >>> sheet = {"Hours": [10, 25, 31, 40, 52], "State": ["F", "F", "F", "S", "F"], "Qty": [1, 1, 1, 2, 1]}
    >>> data = cs.read_life_data(sheet)
    >>> print(data)
    Read 4 failures and 2 survivors:
      hours  time
      state  status (F = failed; S = survived)
      qty    units on each row
    >>> cs.Weibull.from_formula(**data).fit().params.round(3).tolist()
    [2.108, 43.389]
    """
    if isinstance(steps, str | os.PathLike):
        steps = TableFile(steps, encoding, delimiter, decimal).read()
    profile = None if steps is None else read_frame(steps)
    choices = choices_of(time, status, failed, cutoff)
    request = Request(formula, choices, weights, groups, scheme, missing, modes=modes, steps=profile)
    if isinstance(source, str | os.PathLike):
        return request.read(TableFile(source, encoding, delimiter, decimal, sheet, header_line))
    if any(option is not None for option in (encoding, delimiter, decimal, sheet, header_line)):
        raise DataError("encoding, delimiter, decimal, sheet and header_line are for a file; a frame takes none.")
    return request.read(read_frame(source))
