"""Write a table as LaTeX, with the rules of the booktabs package."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from itertools import groupby
from numbers import Integral, Real

import numpy as np
import pandas as pd

from censreg.arguments import whole_number
from censreg.errors import DataError
from censreg.model.report import latex_text

_MATHEMATICS = re.compile(r"(\$[^$]+\$)")
_NUMBER_WITH_ERROR = re.compile(r"-?[\d.]+ \([\d.]+\)")
_MEASURES = {"mse": "MSE", "rmse": "RMSE"}
#: Columns that count samples, and that a pivot with empty cells turns into floats.
_COUNTS = ("reps", "used", "failed")


def latex(table: pd.DataFrame, *, digits: int = 4, caption: str | None = None, label: str | None = None) -> str:
    r"""Write a table as LaTeX for a journal. The document needs ``\usepackage{booktabs}``.

    Parameters
    ----------
    table : DataFrame
        From `table`, or any other. Its labels stay text, apart from mathematics between dollar signs. A column
        `failed` that counts nothing is left out.
    digits : int
        Decimals of each number. One that would round to zero, or that reaches a million, gets a power of ten.
    caption : str, optional
        LaTeX for the caption. With it or with `label`, the result is a floating table.
    label : str, optional
        The key for ``\ref``.

    Returns
    -------
    str

    Examples
    --------
    >>> import censreg as cs
    >>> truth, plans = cs.Exponential.dist(scale=1), {m: cs.schemes.TypeII(n=20, failures=m) for m in (5, 10)}
    >>> results = cs.study(truth, plans, {"ML": cs.studies.ML()}, reps=4000, rng=1)
    >>> print(cs.studies.latex(cs.studies.table(results, "mse", rows="scheme"), digits=1))
    \begin{tabular}{lr}
    \toprule
     & ML \\
    \cmidrule(lr){2-2}
    scheme & MSE \\
    \midrule
    5 & 0.2 \\
    10 & 0.1 \\
    \bottomrule
    \end{tabular}
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise DataError("latex takes a DataFrame that has some rows, such as the one from censreg.studies.table.")
    digits = whole_number("digits", digits, 0)
    counts_failures = np.array([path[-1] == "failed" for path in _paths(table.columns)])
    table = table.loc[:, ~(counts_failures & (table.isna() | table.isin([0])).all().to_numpy())]
    alignment = "l" * table.index.nlevels + "r" * table.shape[1]
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *_head(table), r"\midrule"]
    lines += [*_body(table, digits), r"\bottomrule", r"\end{tabular}"]
    if caption is None and label is None:
        return "\n".join(lines)
    opening = [r"\begin{table}", r"\centering"]
    if caption is not None:
        opening.append(rf"\caption{{{caption}}}")
    if label is not None:
        opening.append(rf"\label{{{label}}}")
    return "\n".join([*opening, *lines, r"\end{table}"])


def _paths(index: pd.Index) -> list[tuple[Hashable, ...]]:
    """Return each entry's labels, outermost first."""
    return list(index) if isinstance(index, pd.MultiIndex) else [(label,) for label in index]


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(table: pd.DataFrame) -> list[str]:
    """Span each outer label over its columns, with a rule beneath it."""
    stub = table.index.nlevels
    paths = _paths(table.columns)
    lines = []
    for depth in range(1, table.columns.nlevels):
        cells, rules = [""] * stub, []
        first = stub + 1
        for path, members in groupby(path[:depth] for path in paths):
            width = len(list(members))
            text = _label(path[-1])
            cells.append(text if width == 1 else rf"\multicolumn{{{width}}}{{c}}{{{text}}}")
            rules.append(rf"\cmidrule(lr){{{first}-{first + width - 1}}}")
            first += width
        lines += [_line(cells), " ".join(rules)]
    names = ["" if name is None else _label(name) for name in table.index.names]
    measures = [_label(_MEASURES.get(str(path[-1]), path[-1])) for path in paths]
    return [*lines, _line(names + measures)]


def _body(table: pd.DataFrame, digits: int) -> list[str]:
    """Write a label only where it changes, and leave a gap between the blocks of the outermost."""
    decimals = [0 if path[-1] in _COUNTS else digits for path in _paths(table.columns)]
    lines = []
    previous: tuple[Hashable, ...] = ()
    for path, values in zip(_paths(table.index), table.itertuples(index=False, name=None), strict=True):
        if len(path) > 1 and previous and path[0] != previous[0]:
            lines.append(r"\addlinespace")
        outer = ["" if path[:depth] == previous[:depth] else _label(path[depth - 1]) for depth in range(1, len(path))]
        lines.append(_line([*outer, _label(path[-1]), *map(_cell, values, decimals)]))
        previous = path
    return lines


def _label(label: object) -> str:
    parts = _MATHEMATICS.split(str(label))
    return "".join(part if number % 2 else latex_text(part) for number, part in enumerate(parts))


def _cell(value: object, digits: int) -> str:
    if isinstance(value, str) and _NUMBER_WITH_ERROR.fullmatch(value):
        return _with_minus_sign(value)
    if value is None or value is pd.NA:
        return ""
    if not isinstance(value, Real) or isinstance(value, bool):
        return _label(value)
    if isinstance(value, Integral):
        return _with_minus_sign(str(value))
    return _number(float(value), digits)


def _number(value: float, digits: int) -> str:
    if np.isnan(value):
        return ""
    if np.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    if abs(value) >= 1e6 or (value != 0 and round(value, digits) == 0):
        mantissa, exponent = f"{value:.1e}".split("e")
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    return _with_minus_sign(f"{value + 0.0:.{digits}f}")


def _with_minus_sign(text: str) -> str:
    return text.replace("-", "$-$")
