"""R's functions that make factors. Each keeps the levels that it found in the fitted rows."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd
import patsy.builtins

from censreg.data.formulas.values import Function, Stateful, Value, is_marked_as_factor, labelled_like
from censreg.errors import spelt

_MOST_INTERVALS = 1_000


def as_text(value: Value) -> str:
    """Write a value as R's ``as.character`` does, so that the level 30.0 can be asked for as "30"."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _categories(x: Value) -> pd.Categorical:
    """Return the values as categories: sorted, unless they have an order already."""
    if is_marked_as_factor(x):
        return pd.Categorical(x.data, x.levels).remove_unused_categories()
    if np.ndim(x) != 1:
        raise ValueError("a factor is made from one column")
    return pd.Categorical(x).remove_unused_categories()


def _coder(levels: list[Value], labels: list[Value]) -> Function:
    """Return the function that gives each value the label of its level. Levels with one label are merged."""
    label_codes, distinct = pd.factorize(pd.Index(labels))
    code_of = dict(zip(map(as_text, levels), label_codes, strict=True)) | dict(zip(levels, label_codes, strict=True))

    def code(x: Value) -> Value:
        found = _categories(x)
        codes = [code_of.get(value, code_of.get(as_text(value))) for value in found.categories]
        if None in codes:
            stranger = found.categories.tolist()[codes.index(None)]
            raise ValueError(f"{stranger!r} is a level that the fit has not seen. It knows {levels[:20]}")
        # A missing value has the code -1, and so finds the last entry.
        return labelled_like(pd.Categorical.from_codes(np.array([*codes, -1])[found.codes], distinct), x)

    return code


def _with_polynomial_contrasts(code: Function) -> Function:
    return lambda x: patsy.builtins.C(pd.Categorical(code(x)), patsy.builtins.Poly)


@Stateful
def factor(x: Value, levels: Value = None, labels: Value = None, ordered: bool = False) -> Function:
    """Treat a column as categories, of which the first is the baseline; ordered ones get polynomial contrasts."""
    found = _categories(x).categories.tolist()
    levels = found if levels is None else pd.Index(levels).tolist()
    listed = {*levels, *map(as_text, levels)}
    left_out = [value for value in found if value not in listed and as_text(value) not in listed]
    if left_out:
        raise ValueError(
            f"levels leaves out {left_out[0]!r}. List it, or leave out its rows with {spelt('subset=', '--skip')}"
        )
    labels = levels if labels is None else pd.Index(np.atleast_1d(labels)).tolist()
    if len(labels) != len(levels):
        raise ValueError(f"there are {len(labels)} labels for the {len(levels)} levels {levels[:20]}")
    code = _coder(levels, labels)
    return _with_polynomial_contrasts(code) if ordered else code


@Stateful
def ordered(x: Value, levels: Value = None, labels: Value = None) -> Function:
    """Treat a column as ordered categories."""
    return factor.learn(x, levels, labels, ordered=True)


@Stateful
def relevel(x: Value, ref: Value) -> Function:
    """Make `ref` the baseline. As in R, text names a level, and a number is its position, from 1."""
    levels = _categories(x).categories.tolist()
    names = [as_text(level) for level in levels]
    if isinstance(ref, str | bool) and as_text(ref) in names:
        place = names.index(as_text(ref))
    elif not isinstance(ref, str) and ref in range(1, len(levels) + 1):
        place = int(ref) - 1
    else:
        raise ValueError(f"ref must be one of {names[:20]}, in quotes, or a position among them; not {ref!r}")
    levels.insert(0, levels.pop(place))
    return _coder(levels, levels)


def interaction(*columns: Value, drop: bool = True, sep: str = ".") -> Value:
    """Make a level of each combination that occurs; as in R, the first column varies fastest."""
    return _combinations(columns, sep, first_fastest=True)


def strata(*columns: Value) -> Value:
    """Make a level of each combination that occurs, in dictionary order."""
    return _combinations(columns, ", ", first_fastest=False)


def _combinations(columns: tuple[Value, ...], separator: str, first_fastest: bool) -> Value:
    if not columns:
        raise ValueError("it needs at least one column")
    factors = [_categories(column) for column in columns]
    if len(factors) == 1:
        return labelled_like(factors[0], columns[0])
    codes = np.zeros(len(factors[0]), dtype=np.int64)
    for part in reversed(factors) if first_fastest else factors:
        # Numbering afresh at each step keeps the codes below the number of rows.
        codes = pd.factorize(codes * (len(part.categories) + 1) + part.codes, sort=True)[0]
    first_rows = np.unique(codes, return_index=True)[1]
    labels = [separator.join(as_text(part[row]) for part in factors) for row in first_rows]
    return labelled_like(pd.Categorical.from_codes(codes, labels), columns[0])


@Stateful
def cut(x: Value, breaks: Value, labels: Value = None, include_lowest: bool = False, right: bool = True) -> Function:
    """Sort numbers into intervals. `breaks` lists their ends, or says how many of equal width to make."""
    if np.size(breaks) == 1:
        if not 2 <= breaks <= _MOST_INTERVALS:
            raise ValueError(f"the number of intervals must be between 2 and {_MOST_INTERVALS:,}")
        low, high = np.nanmin(x), np.nanmax(x)
        ends = np.linspace(low, high, int(np.ravel(breaks)[0]) + 1)
        margin = (high - low) / 1000  # R's rule, which brings the extremes inside
        ends[[0, -1]] += (-margin, margin)
    else:
        ends = np.sort(np.asarray(breaks, dtype=float))
    if len(ends) < 2 or not (np.diff(ends) > 0).all():
        raise ValueError("the breaks must be distinct")
    if labels is None:
        labels = _interval_labels(ends, include_lowest, right)

    def code(values: Value) -> Value:
        codes = pd.cut(np.asarray(values, dtype=float), ends, right, labels=False)
        if include_lowest:
            codes = np.where(values == ends[0], 0, np.where(values == ends[-1], len(ends) - 2, codes))
        if np.isnan(codes).any():
            outside = np.asarray(values)[np.isnan(codes)][0]
            raise ValueError(f"{outside:g} is in none of the intervals, which run from {ends[0]:g} to {ends[-1]:g}")
        codes = codes.astype(np.int64)
        return labelled_like(codes + 1 if labels is False else pd.Categorical.from_codes(codes, list(labels)), values)

    if labels is not False and len(labels) != len(ends) - 1:
        raise ValueError(f"there are {len(labels)} labels for {len(ends) - 1} intervals")
    return code


def _interval_labels(ends: Value, include_lowest: bool, right: bool) -> list[str]:
    """Write the intervals with three digits, or with as many more as tell their ends apart."""
    for digits in range(3, 18):
        written = [f"{end:.{digits}g}" for end in ends]
        if len(set(written)) == len(written):
            break
    labels = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(written)]
    if include_lowest:
        labels[0] = f"[{labels[0][1:]}"
        labels[-1] = f"{labels[-1][:-1]}]"
    return labels
