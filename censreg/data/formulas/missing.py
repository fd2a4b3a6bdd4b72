"""Decide what the blank cells in a formula's columns mean: a missing value, or a unit that has not failed."""

from __future__ import annotations

import ast

import numpy as np
import pandas as pd

from censreg.data.formulas.blanks import Gaps, any_gap, blank_cells, merged, unknown_rows, within
from censreg.data.formulas.evaluation import Evaluator, unpacks
from censreg.data.formulas.fitted import FittedExpression
from censreg.data.formulas.formula import Formula
from censreg.data.formulas.terms import quoted
from censreg.data.formulas.values import agree, holds_text, is_vector
from censreg.data.responses import Interval, Response, Surv, with_survivors
from censreg.data.statuses import Header, header_of, is_empty_text, read_status
from censreg.errors import warn


def read_gaps(formula: Formula, left: FittedExpression, response: Response) -> tuple[Response, Gaps]:
    """Return the response, with the rows of a blank mode of failure as survivors, and the values that are missing."""
    on_the_left = blank_cells(left.columns)
    on_the_right = _unknown_covariates(formula, blank_cells({name: formula.frame[name] for name in formula.covariates}))
    if not on_the_left:
        return response, on_the_right
    evaluate = left.rules.evaluator(left.columns, left.rows, left.memory)
    if isinstance(response, Interval):
        return response, merged([_blanks_turned_into_bounds(left, on_the_left, evaluate), on_the_right])
    event = event_argument(left, response)
    if event is None:
        return response, merged([unknown_rows(left.tree, on_the_left, evaluate), on_the_right])

    times = [argument for argument in _surv_arguments(left) if argument is not event]
    gaps = merged(unknown_rows(argument, on_the_left, evaluate) for argument in times)
    in_the_event = unknown_rows(event, on_the_left, evaluate)
    modes = [name for name in in_the_event if _leaves_survivors_blank(name, left.columns[name], response)]
    blank_modes = {name: in_the_event.pop(name) for name in modes}
    for name, rows in blank_modes.items():
        warn(
            f"'{name}' is blank in {rows.sum()} of {len(rows)} rows, which are taken as survivors: a blank is never a "
            f"failure. To say otherwise, or to end this warning, write {quoted(name)}.fillna('...') in the formula."
        )
    response = with_survivors(response, any_gap(blank_modes, left.rows))
    return response, merged([gaps, in_the_event, on_the_right])


def _leaves_survivors_blank(name: str, column: pd.Series, response: Response) -> bool:
    """Whether a column's labels are all those of failures. Where survivors have their own, a blank is a gap."""
    if not holds_text(column):
        return False
    status = read_status(name, column)
    if status is not None:
        return all(label is None or is_empty_text(label) for label in status.survived)
    # Two modes may be a failure and a survivor to the formula; but two values of a status are just that.
    is_status = header_of(name) in (Header.STATUS, Header.SURVIVED)
    return not is_status or bool(response._failing()[column.notna().to_numpy()].all())


def _unknown_covariates(formula: Formula, blanks: Gaps) -> Gaps:
    """Keep the blanks that the right sides do not deal with themselves, as ``x.fillna(0)`` does."""
    if not blanks:
        return blanks
    evaluate = formula.rules.evaluator(formula.covariate_columns, len(formula.frame))
    return merged(unknown_rows(x.trees[-1], blanks, evaluate) for x in formula.sides.covariate_expressions)


def _surv_arguments(left: FittedExpression) -> list[ast.expr]:
    match left.tree:
        case ast.Call(ast.Name("Surv"), arguments, keywords) if not unpacks([*arguments, *keywords]):
            return [*arguments, *(keyword.value for keyword in keywords)]
    return []


def event_argument(left: FittedExpression, response: Response) -> ast.expr | None:
    """Find the argument of ``Surv`` that gave the events, if some column of text could be behind them."""
    if not isinstance(response, Surv) or all(column.dtype.kind != "O" for column in left.columns.values()):
        return None
    evaluate = left.rules.evaluator(left.columns, left.rows, left.memory)
    for argument in _surv_arguments(left):
        value = evaluate(argument)
        if is_vector(value) and agree(pd.to_numeric(np.asarray(value), errors="coerce"), response.columns["event"]):
            return argument
    return None


def _blanks_turned_into_bounds(left: FittedExpression, blanks: Gaps, evaluate: Evaluator) -> Gaps:
    """A blank bound marks censoring. But in R's ``Surv(time, status == 2, type="left")`` a blank status is missing."""
    gaps = []
    for argument in _surv_arguments(left) if blanks else []:
        gaps.append(within(unknown_rows(argument, blanks, evaluate), np.asarray(pd.notna(evaluate(argument)))))
    return merged(gaps)


def columns_in(node: ast.expr, left: FittedExpression) -> list[str]:
    """List the columns that a part of the left side uses."""
    names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
    return [name for name in dict.fromkeys(names) if name in left.columns]
