"""Find the rows on which a blank cell leaves the value of an expression unknown.

numpy would take ``status == 2`` for false where `status` is missing. This follows three-valued logic, as R and SQL
do: a blank makes everything computed from it unknown, unless the expression tests for it, fills it, or is settled by
its other parts.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from censreg.data.formulas.evaluation import Evaluator
from censreg.data.formulas.functions import ifelse
from censreg.data.formulas.names import dotted_name, find_function
from censreg.numerics import Array

#: For some columns, a mask of rows.
Gaps = dict[str, Array]

_TESTS_FOR_BLANKS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}


def blank_cells(columns: Mapping[str, pd.Series]) -> Gaps:
    """Mark the missing values of each column that has some."""
    masks = {name: np.asarray(column.array.isna()) for name, column in columns.items()}
    return {name: mask for name, mask in masks.items() if mask.any()}


def merged(parts: Iterable[Gaps]) -> Gaps:
    """Join masks, column by column."""
    gaps: Gaps = {}
    for part in parts:
        for name, mask in part.items():
            gaps[name] = gaps[name] | mask if name in gaps else mask
    return gaps


def within(gaps: Gaps, rows: Array) -> Gaps:
    """Keep the marks on some rows only."""
    return {name: mask & rows for name, mask in gaps.items() if (mask & rows).any()}


def any_gap(gaps: Gaps, rows: int) -> Array:
    """Mark the rows that have a gap in any column."""
    return np.asarray(np.logical_or.reduce([np.zeros(rows, bool), *gaps.values()]))


def unknown_rows(node: ast.AST, blanks: Gaps, evaluate: Evaluator) -> Gaps:
    """Return, of the `blanks`, those that leave the value of `node` unknown."""

    def unknown(part: ast.AST) -> Gaps:
        return unknown_rows(part, blanks, evaluate)

    def known_to_be(truth: bool, condition: ast.expr) -> Array:
        try:
            holds = np.broadcast_to(np.asarray(evaluate(condition), dtype=bool), evaluate.rows)
        except Exception:  # the evaluation proper will report it
            return np.zeros(evaluate.rows, bool)
        return np.asarray((holds == truth) & ~any_gap(unknown(condition), evaluate.rows))

    match node:
        case ast.Name(name):
            return {name: blanks[name]} if name in blanks else {}
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as operator, right):
            gaps = merged([unknown(left), unknown(right)])
            decisive = isinstance(operator, ast.BitOr)
            return within(gaps, ~known_to_be(decisive, left) & ~known_to_be(decisive, right)) if gaps else {}
        case ast.Call(function, arguments, keywords):
            method = function.attr if isinstance(function, ast.Attribute) else None
            known = find_function(function.id, evaluate.rules.variables) if isinstance(function, ast.Name) else None
            if method in _TESTS_FOR_BLANKS or known in (pd.isna, pd.notna, np.isnan, np.isfinite):
                return {}
            if method == "fillna" and isinstance(function, ast.Attribute) and len(arguments) == 1:
                return within(unknown(arguments[0]), any_gap(unknown(function.value), evaluate.rows))
            if (known is ifelse or dotted_name(function) == "np.where") and len(arguments) == 3:
                test, yes, no = arguments
                taken = [within(unknown(yes), ~known_to_be(False, test)), within(unknown(no), ~known_to_be(True, test))]
                return merged([unknown(test), *taken])
            owner = [] if isinstance(function, ast.Name) else [function]
            return merged(map(unknown, [*owner, *arguments, *keywords]))
    return merged(map(unknown, ast.iter_child_nodes(node)))
