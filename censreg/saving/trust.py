"""Read the formula of an untrusted file, and refuse it unless it is harmless to evaluate."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from patsy.infix_parser import ParseNode

from censreg.data.formulas.evaluation import Dialect
from censreg.data.formulas.expressions import Expression
from censreg.data.formulas.fitted import fit_expression
from censreg.data.formulas.formula import Formula, parse_sides
from censreg.data.formulas.terms import RightSide, outline
from censreg.data.formulas.tokens import split_formula, tokenize
from censreg.data.formulas.values import Value, is_marked_as_factor, kind_of
from censreg.errors import DataError, Remedy
from censreg.numerics import quiet
from censreg.saving.expressions import Checker, Refused

MOST_CHARACTERS = 10_000
MOST_TERMS = 1_000
HIGHEST_INTERACTION = 8
MOST_COLUMNS = 5_000
MOST_CELLS = 200_000_000


@quiet
def checked_formula(
    text: str,
    ancillary: Mapping[str, str],
    frame: pd.DataFrame,
    variables: Mapping[str, Value],
    dot: Sequence[str],
    dialect: Dialect,
    levels: Mapping[str, list[Value]],
    given: Collection[str],
) -> Formula:
    """Refuse all but columns, constants, known functions and those `given`, and what would be huge."""
    checker = Checker({name: frame[name] for name in frame}, variables, given, dialect.python_only)
    try:
        _check_size_of_text(text, ancillary, dot, dialect.python_only)
        sides = parse_sides(text, ancillary, frame.columns, variables, dot, dialect, partial(_vetted, checker))
        formula = Formula(text, ancillary, frame, variables, sides, levels)
        # Only now is each factor known to be harmless by itself.
        width = sum(_width(side, formula) for side in sides.right_sides)
        if width > MOST_COLUMNS or width * len(frame) > MOST_CELLS:
            raise Refused(f"up to {width:,} columns of {len(frame):,} rows")
    except (Refused, ArithmeticError, RecursionError, MemoryError) as error:
        found = str(error) if isinstance(error, Refused) else "arithmetic or nesting that is out of range"
        raise DataError(
            f"Its formula has {found}, and a formula is code: only columns, constants and known functions are "
            f"evaluated. If you would run a program from the file's author, pass {Remedy(trusted=True)}."
        ) from None
    return formula


def _vetted(checker: Checker, expression: Expression) -> Expression:
    """Check both trees of an expression.

    One that is right in R may be nonsense in Python, as ``g == "a" & x > 1`` is. The tree that has second place is
    therefore dropped if it fails, and so never evaluated.
    """
    first, second = (expression.python, expression.r) if checker.python_only else (expression.r, expression.python)
    if first is None or second is None:
        _check_tree(checker, expression)
        return expression
    without_second = replace(expression, r=None) if checker.python_only else replace(expression, python=None)
    _check_tree(checker, without_second)
    try:
        checker.result(second)
    except (Refused, ArithmeticError, TypeError, ValueError):
        return without_second
    return expression


def _check_tree(checker: Checker, expression: Expression) -> None:
    try:
        checker.result(expression.trees[0])
    except (TypeError, ValueError):  # constants that cannot be combined
        raise Refused(repr(expression.name[:80])) from None


def _check_size_of_text(text: str, ancillary: Mapping[str, str], dot: Sequence[str], python_only: bool) -> None:
    texts = [text, *ancillary.values()]
    characters = sum(map(len, texts))
    if characters <= MOST_CHARACTERS and dot:
        dots = sum(token.text == "." for part in texts for token in tokenize(part))
        characters += dots * sum(len(name) + 1 for name in dot)
    if characters > MOST_CHARACTERS:
        raise Refused(f"more than {MOST_CHARACTERS:,} characters")
    for side in (split_formula(text)[1], *ancillary.values()):
        _count_terms(outline(side, dot, python_only).tree)


def _count_terms(node: ParseNode) -> int:
    """Bound the terms that a right side expands to, since (a + b + ...) ** 20 would never finish expanding."""
    counts = [_count_terms(argument) for argument in node.args]
    if len(counts) < 2:
        return counts[0] if counts else 1
    left, right = counts
    if node.type == "**":
        exponent = node.args[1]
        power = min(left, int(float(exponent.token.extra))) if exponent.type in ("NUMBER", "ONE") else left
        count = sum(math.comb(left, k) for k in range(1, power + 1))
    else:
        count = {"*": left + right + left * right, ":": left * right, "-": left, "%": left}.get(node.type, left + right)
    if count > MOST_TERMS:
        raise Refused(f"more than {MOST_TERMS:,} terms")
    return count


def _width(side: RightSide, formula: Formula) -> int:
    """Bound the columns of a design before patsy builds it."""
    if any(len(term) > HIGHEST_INTERACTION for term in side.terms):
        raise Refused(f"an interaction of more than {HIGHEST_INTERACTION} factors")
    rows = len(formula.frame)
    widths = {
        factor: _columns_for(fit_expression(factor, formula.covariate_columns, rows, formula.rules)[1])
        for factor in (*side.factors, *side.all_strata)
    }
    strata = min(rows, math.prod(widths[factor] for factor in side.all_strata)) if side.all_strata else 0
    return sum(math.prod(widths[factor] for factor in term) for term in side.terms) + strata + len(side.offsets)


def _columns_for(value: Value) -> int:
    """Count the columns of numbers, or else the levels, whose table of contrasts grows with their square."""
    if kind_of(value) in "iuf":
        return np.shape(value)[1] if np.ndim(value) > 1 else 1
    sizes = [2]
    if is_marked_as_factor(value):
        if value.levels is not None:
            sizes.append(len(value.levels))
        if isinstance(value.contrast, list | tuple | np.ndarray):
            sizes.extend(np.shape(value.contrast))
        value = value.data
    return max(len(pd.Categorical(value).categories), *sizes)
