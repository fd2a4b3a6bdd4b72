"""Refuse a right side whose design is too large, before patsy builds it."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from censreg.data.formulas.terms import RightSide
from censreg.data.formulas.values import Value, is_categorical, is_marked_as_factor, kind_of
from censreg.errors import Remedy
from censreg.limits import check_memory, check_time

#: A fit holds the design in a few copies, and several matrices with an entry for each pair of coefficients.
_BYTES_FOR_AN_ENTRY, _BYTES_FOR_A_PAIR = 24, 80
_SECONDS_FOR_A_PRODUCT = 3e-10
#: The eigenvalues of the information take about so many products for each coefficient cubed.
_PRODUCTS_FOR_A_CUBE = 10


def check_size(side: RightSide, values: Mapping[str, Value], rows: int) -> None:
    """`values` has the value of each factor, by name."""
    levels = {factor.name: _levels(values[factor.name]) for factor in side.factors}
    widths = {name: max(count - 1, 1) if count else _columns(values[name]) for name, count in levels.items()}
    columns = float(sum(math.prod(widths[factor.name] for factor in term) for term in side.terms))

    remedy = f"The formula makes about {columns:,.0f} coefficients for {rows:,} rows. Use fewer terms."
    widest = max(levels, key=levels.__getitem__, default=None)
    if widest is not None and levels[widest] > columns / 2:
        remedy = (
            f"'{widest}' has {levels[widest]:,} levels, each with a coefficient. If it holds numbers, convert it with "
            f"pd.to_numeric. If it names units or lots, leave it out, or pass it as {Remedy(groups=...)}."
        )
    check_memory(_BYTES_FOR_AN_ENTRY * rows * columns + _BYTES_FOR_A_PAIR * columns**2, remedy)
    check_time(_SECONDS_FOR_A_PRODUCT * columns**2 * (rows + _PRODUCTS_FOR_A_CUBE * columns), remedy)


def _levels(value: Value) -> int:
    """Count the levels of a factor; 0 for numbers."""
    is_marked = is_marked_as_factor(value)
    data = value.data if is_marked else value
    if is_categorical(data):
        return len(data.dtype.categories)
    if (is_marked or kind_of(data) in "OUS") and np.ndim(data) == 1:
        return pd.Series(data).nunique()
    return 0


def _columns(value: Value) -> int:
    return math.prod(np.shape(value)[1:])
