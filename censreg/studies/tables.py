"""Lay a study's frame out as papers print it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from censreg.arguments import one_of
from censreg.errors import DataError

LABELS = ("truth", "scheme", "estimator", "parameter")


def measures(results: Any) -> list[str]:
    """List the columns of a study's frame that hold numbers."""
    if not isinstance(results, pd.DataFrame) or not set(LABELS) <= set(results.columns):
        raise DataError("Give the frame that censreg.study returns.")
    return [name for name in results.columns if name not in (*LABELS, "causes")]


def table(
    results: pd.DataFrame,
    values: str | Sequence[str] = ("bias", "rmse"),
    *,
    columns: str | Sequence[str] = "estimator",
    errors: bool = False,
    digits: int = 4,
) -> pd.DataFrame:
    """Pivot a study to a table in the style of a paper.

    Parameters
    ----------
    results : DataFrame
        From `censreg.study`.
    values : str or sequence of str
        The measures to show. `failed` is added if any sample had no estimate.
    columns : str or sequence of str
        Which of "truth", "scheme", "estimator" and "parameter" run across; the others run down.
    errors : bool
        Show text such as ``0.4390 (0.0025)``, with the Monte Carlo error in brackets.
    digits : int
        Decimals of that text.
    """
    shown = [one_of("values", name, measures(results)) for name in ([values] if isinstance(values, str) else values)]
    across = [one_of("columns", name, LABELS) for name in ([columns] if isinstance(columns, str) else columns)]
    if results["failed"].any() and "failed" not in shown:
        shown.append("failed")
    cells = results[shown].copy()
    for name in shown:
        if errors and f"{name}_se" in results:
            pairs = zip(results[name], results[f"{name}_se"], strict=True)
            cells[name] = ["" if pd.isna(x) else f"{x:.{digits}f} ({error:.{digits}f})" for x, error in pairs]
    down = [name for name in ("parameter", "truth", "scheme", "estimator") if name not in across]
    if not down or not across:
        raise DataError("columns must leave at least one label to run down, and take at least one.")
    # Categories keep the order of the study, where a plain pivot would sort the labels.
    keys = [pd.Categorical.from_codes(*_codes(results[name])) for name in (*down, *across)]
    wide = cells.set_index(pd.MultiIndex.from_arrays(keys, names=[*down, *across])).unstack(across)
    wide = wide.reorder_levels([*range(1, len(across) + 1), 0], axis=1)
    return wide.iloc[:, np.lexsort(wide.columns.codes[-2::-1])].dropna(axis=1, how="all")


def _codes(column: pd.Series) -> tuple[Any, pd.Index]:
    codes, labels = pd.factorize(column)
    return codes, pd.Index(list(labels), tupleize_cols=False)


def plot(
    results: pd.DataFrame, value: str = "rmse", *, parameter: str | None = None, x: str = "scheme", ax: Any = None
) -> Any:
    """Draw one measure of a study, with bars of two Monte Carlo errors, and return the axes.

    Parameters
    ----------
    results : DataFrame
        From `censreg.study`.
    value : str
        The measure.
    parameter : str, optional
        By default, the first.
    x : {"scheme", "truth", "estimator"}
        What runs along the axis; the other labels make the series.
    ax : Axes, optional
    """
    from censreg.plots.studies import measure

    one_of("value", value, measures(results))
    parameter = one_of("parameter", parameter or results["parameter"].iloc[0], results["parameter"].unique())
    return measure(results[results["parameter"] == parameter], value, one_of("x", x, LABELS[:3]), ax)
