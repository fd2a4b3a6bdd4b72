"""Read the covariates at which a model is asked to predict."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.data.design import Design
from censreg.data.frames import as_frame, single_column
from censreg.errors import DataError
from censreg.numerics import Array, quiet

_NUMBERED = re.compile(r"Intercept|x?\d+")


@quiet
def read_new_rows(
    designs: Mapping[int, Design], exog: ArrayLike | Mapping[str, ArrayLike], has_formula: bool
) -> tuple[dict[int, Array], pd.Index]:
    """Return each design's `columns` at `exog`, with NaN for what is not finite, and the labels of the rows."""
    table = _as_table(exog, list(designs.values()), has_formula)
    if isinstance(table, pd.DataFrame):
        matrices = {index: _by_name(design, table) for index, design in designs.items()}
        labels = table.index
    elif has_formula or not designs:
        raise DataError("exog must be a DataFrame, or a dict, of covariates. To give times, use at=.")
    else:
        distinct = len({id(design) for design in designs.values()})  # several modes may share one
        matrices = {index: _by_position(design, table, distinct) for index, design in designs.items()}
        labels = pd.RangeIndex(len(next(iter(matrices.values()))))
    return {index: np.where(np.isfinite(x), x, np.nan) for index, x in matrices.items()}, labels


def _headers(design: Design) -> tuple[str, ...]:
    return design.headers or design.names


def _as_table(exog: ArrayLike | Mapping[str, ArrayLike], designs: list[Design], has_formula: bool) -> ArrayLike:
    """Make a pandas frame of whatever names the covariates; leave the rest to be matched by position."""
    wanted = list(dict.fromkeys(name for design in designs for name in _headers(design)))
    if isinstance(exog, Mapping):
        return _frame_of(exog)
    if isinstance(exog, pd.Series):
        if has_formula:
            return _frame_of(exog)
        # Labels that are not text are those of rows, or mere positions.
        is_labelled = all(isinstance(label, str) for label in exog.index)
        if not is_labelled and len(exog) != len(wanted):
            return exog
        is_one_row = len(wanted) > 1 or wanted == [str(label) for label in exog.index if str(label) in wanted]
        if is_one_row and _names_match([str(label) for label in exog.index], wanted, is_labelled):
            return _frame_of(exog)
        return exog
    table = as_frame(exog)
    if table is exog or has_formula or not designs or _names_match(list(map(str, table.columns)), wanted, True):
        return table
    return table.to_numpy()


def _frame_of(row_or_columns: Mapping[str, ArrayLike] | pd.Series) -> pd.DataFrame:
    columns = dict(row_or_columns)
    is_one_row = not any(np.ndim(values) for values in columns.values())
    return pd.DataFrame(columns, index=[0] if is_one_row else None)


def _names_match(given: list[str], wanted: list[str], are_names: bool) -> bool:
    """Whether to match by name. If not, make sure that the names given do not contradict their positions."""
    if set(wanted) <= set(given):
        return True
    if are_names and given != wanted:
        if any(name in wanted and wanted.index(name) != place for place, name in enumerate(given)):
            raise DataError(f"exog has the names {given[:30]}, but the model needs {wanted}.")
        if len(given) == len(wanted) and not all(map(_NUMBERED.fullmatch, wanted)):
            raise DataError(
                f"exog has the names {given[:30]}, but the model needs {wanted}. Rename them or, to take them in that "
                "order, pass the values alone, as exog.to_numpy() gives them."
            )
    return False


def _by_name(design: Design, table: pd.DataFrame) -> Array:
    if design.recipe is not None:
        return design.recipe.rows_for(table)
    table = table.rename(columns=str)
    names = design.names if all(name in table for name in design.names) else _headers(design)
    if all(name in table for name in _headers(design)):
        names = _headers(design)
    return Design.from_exog(pd.concat([single_column(table, name, "exog") for name in names], axis=1)).matrix


def _by_position(design: Design, exog: ArrayLike, designs: int) -> Array:
    matrix = Design.from_exog(exog if len(design.names) == 1 else np.atleast_2d(exog)).matrix
    if designs > 1 or matrix.shape[1] != len(design.names):
        raise DataError(
            f"exog must have the columns {list(_headers(design))}; with ancillary covariates, as a DataFrame."
        )
    return matrix
