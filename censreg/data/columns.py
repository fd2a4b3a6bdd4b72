"""Turn the user's columns into float arrays, or say what is wrong with them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from censreg.errors import DataError
from censreg.numerics import Array

#: What pandas calls a column of objects that are all numbers.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def column_name(values: object, role: str) -> str:
    """Return a column's own name, or else the name of the part it plays."""
    name = getattr(values, "name", None)
    return role if name is None or name == "" else str(name)


def to_floats(values: object, role: str, text_remedy: str = "Convert it with pd.to_numeric.") -> Array:
    """Copy one column, or one number, as floats with NaN for what is missing."""
    name = column_name(values, role)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)
    if array.ndim > 1:
        raise DataError(f"'{name}' must be a single column, but has the shape {array.shape}.")
    if array.dtype.kind in "biuf":
        return array.astype(float)
    column = pd.Series(array.reshape(-1), index=values.index if isinstance(values, pd.Series) else None)
    kind = pd.api.types.infer_dtype(column.dropna())
    if kind.startswith("timedelta"):
        raise DataError(f"'{name}' holds Timedeltas. Convert them to numbers: {name} / pd.Timedelta(hours=1).")
    if kind.startswith(("date", "period", "time")):
        raise DataError(f"'{name}' holds dates. Convert them to durations: ({name} - start) / pd.Timedelta(days=1).")
    present = column.notna().to_numpy()
    if present.any() and kind not in (*_NUMBERS, "boolean"):
        unreadable = present & pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
        row = int(np.argmax(unreadable if unreadable.any() else present))
        raise DataError(
            f"'{name}' holds text ('{column.iloc[row]}' in row {column.index[row]}), not numbers. {text_remedy}"
        )
    floats = np.full(len(column), np.nan)
    floats[present] = column[present].to_numpy(dtype=float)
    return floats.reshape(array.shape)


def plain_column(column: pd.Series) -> pd.Series:
    """Copy a column into a dtype that patsy understands: no pd.NA, no Arrow, no small integers to overflow."""
    values = plain_values(column)
    return pd.Series(values, column.index, values.dtype, column.name, copy=False)


def plain_values(column: pd.Series) -> Array | ExtensionArray:
    """Return the values of `plain_column`."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM":
        return column.array.copy()
    can_have_gaps = not isinstance(dtype, np.dtype)
    if dtype.kind in "biu" and not (can_have_gaps and column.hasnans):
        return column.to_numpy(dtype=bool if dtype.kind == "b" else np.int64, copy=True)
    if dtype.kind in "iuf":
        return column.to_numpy(dtype=float, copy=True, **({"na_value": np.nan} if can_have_gaps else {}))
    objects = column.astype(object).where(column.notna(), None)
    # Numbers stored as objects would silently become a factor with one level for each value.
    if pd.api.types.infer_dtype(objects) in _NUMBERS:
        objects = pd.to_numeric(objects)
    return objects.to_numpy(copy=True)


def shared_index(columns: Mapping[str, object], known: Mapping[str, pd.Index] | None = None) -> pd.Index | None:
    """Return the index of the pandas objects among `columns`, which must all have the same one as those `known`."""
    indexed = dict(known or {})
    indexed |= {name: x.index for name, x in columns.items() if isinstance(x, pd.Series | pd.DataFrame)}
    if not indexed:
        return None
    first, shared = next(iter(indexed.items()))
    for name, index in indexed.items():
        if index is not shared and not index.equals(shared):
            raise DataError(f"'{name}' and '{first}' have different indexes. Take both from one frame.")
    return shared
