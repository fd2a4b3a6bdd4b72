"""Choose the rows that enter a fit: subsets, weights and missing values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.arguments import one_of
from censreg.data.columns import column_name, shared_index, to_floats
from censreg.data.design import Design
from censreg.data.frames import aligned, as_column
from censreg.data.responses import Response
from censreg.errors import DataError, Remedy, warn
from censreg.numerics import Array


def subset_mask(subset: object, data: pd.DataFrame) -> Array:
    """Mark the rows that `subset`, a boolean mask or a list of index labels, selects."""
    if isinstance(subset, str) or pd.api.types.infer_dtype(as_column(subset)) == "boolean":
        mask = aligned("subset", subset, data)
        if pd.api.types.infer_dtype(mask) != "boolean" or mask.hasnans:
            raise DataError("subset must be True or False in every row; fill the gaps with .fillna(False).")
        return mask.to_numpy(dtype=bool)
    labels = pd.Index(subset)
    if not labels.isin(data.index).all() or not labels.is_unique:
        raise DataError("subset must be a boolean mask, or distinct labels from the frame's index.")
    return data.index.isin(labels)


def require_same_rows(response: Response, columns: Mapping[str, ArrayLike | Design | None]) -> None:
    """Refuse arguments whose length, or whose index, is not that of the response."""
    shared_index(columns, {} if response.index is None else {"the response": response.index})
    for name, values in columns.items():
        if values is None:
            continue
        shape = np.shape(values.matrix if isinstance(values, Design) else values)
        if shape[:1] != (len(response),):
            raise DataError(f"{name} needs one value for each of the {len(response)} rows of the response.")


def usable_rows(response: Response, gaps: Mapping[str, Array], weights: ArrayLike | None, missing: str) -> Array | None:
    """Mark the rows with a positive weight and nothing missing, or return None if that is all of them.

    `gaps` marks what is missing in the columns outside the response.
    """
    one_of("missing", missing, ("raise", "drop"))
    labels = response._labels
    all_gaps = response._missing()
    for name, gap in gaps.items():
        all_gaps[name] = all_gaps[name] | gap if name in all_gaps else gap
    keep = np.ones(len(response), bool)
    frequency: Array | float = 1.0
    if weights is not None:
        name = column_name(weights, "weights")
        frequency = to_floats(weights, "weights")
        is_bad = (frequency < 0) | np.isinf(frequency)
        if is_bad.any():
            row = int(np.argmax(is_bad))
            raise DataError(
                f"'{name}' is {frequency[row]:g} in row {labels[row]}: weights are frequencies, "
                "so they must be finite and zero or more."
            )
        keep = frequency != 0
        all_gaps[name] = np.isnan(frequency)

    all_gaps = {name: gap & keep for name, gap in all_gaps.items() if gap.any() and (gap & keep).any()}
    if all_gaps and missing == "raise":
        name, gap = next(iter(all_gaps.items()))
        raise DataError(
            f"'{name}' is missing in row {labels[int(np.argmax(gap))]} ({gap.sum()} of {len(gap)} rows). Fill it in, "
            f"or pass {Remedy(missing='drop')}."
        )
    if all_gaps:
        lost = np.logical_or.reduce(list(all_gaps.values()))
        units = (response._units() * np.nan_to_num(frequency, nan=1.0))[lost].sum()
        warn(f"Dropped {lost.sum()} row(s), holding {units:g} unit(s), with a missing value in: {', '.join(all_gaps)}.")
        keep &= ~lost
    return None if keep.all() else keep
