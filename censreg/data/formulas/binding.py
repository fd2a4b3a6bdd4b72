"""Bind a formula to a user's frame: look up its names, copy its columns, and choose the rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censreg.data.columns import plain_values
from censreg.data.formulas.expressions import parse_expression
from censreg.data.formulas.formula import Formula, Sides, parse_sides
from censreg.data.formulas.misplaced import refuse_misplaced_status, refuse_random_effects, refuse_status_as_weights
from censreg.data.formulas.missing import read_gaps
from censreg.data.formulas.names import RESERVED, VALUES, find_function, unknown_function
from censreg.data.formulas.terms import has_dot, quoted
from censreg.data.formulas.tokens import explained, split_formula, tokenize
from censreg.data.formulas.unused import Call, ignored_columns
from censreg.data.formulas.values import Value, agree
from censreg.data.frames import aligned, read_frame, single_column
from censreg.data.responses import Response, as_response, take_rows
from censreg.data.rows import subset_mask, usable_rows
from censreg.errors import DataError
from censreg.numerics import Array


@dataclass(frozen=True)
class Bound:
    """A formula and its response, on the rows used.

    Attributes
    ----------
    extras : dict
        The columns of groups, weights and modes, if they were given.
    kept : array of bool, or None
        Which rows of the frame are used; None if all are.
    """

    formula: Formula
    response: Response
    extras: dict[str, pd.Series]
    kept: Array | None


def bind_formula(
    text: str,
    data: object,
    namespace: Mapping[str, Value],
    *,
    ancillary: Mapping[str, str],
    extras: Mapping[str, object],
    subset: object,
    missing: str,
    scheme: object,
    ignore: object,
) -> Bound:
    """Bind a formula to data. `extras` holds the arguments `groups`, `weights` and `modes`."""
    frame = read_frame(data)
    ignored = ignored_columns(ignore, frame)
    try:
        sides = _read_sides(text, ancillary, frame, namespace, [*extras.values(), subset, *ignored])
        formula = _copy_what_is_used(text, ancillary, frame, namespace, sides)
    except DataError as error:
        awkward = _unquoted_column(text, frame)
        if awkward is None:
            raise
        raise DataError(f"{error} For the column {awkward!r} write {quoted(awkward)}.") from error.__cause__
    columns = {name: aligned(name, values, frame) for name, values in extras.items() if values is not None}
    refuse_random_effects(formula)
    kept = None if subset is None else subset_mask(subset, frame)
    if kept is not None:
        formula, columns = formula.on_rows(kept), {name: column[kept] for name, column in columns.items()}

    left, value = formula.fit_left_side()
    with explained(left.name):
        response = as_response(value)
    if len(response) != len(formula.frame):
        raise DataError(f"'{left.name}' has {len(response)} rows, but the data have {len(formula.frame)}.")
    response.index = formula.frame.index
    refuse_misplaced_status(left, response, ignored)
    if "weights" in columns:
        refuse_status_as_weights(columns["weights"], left.name, response)
    refuse_doubts(left.doubts)

    response, gaps = read_gaps(formula, left, response)
    if "groups" in columns:
        gaps[str(columns["groups"].name or "groups")] = columns["groups"].isna().to_numpy()
    usable = usable_rows(response, gaps, columns.get("weights"), missing)
    if usable is not None:
        formula, response = formula.on_rows(usable), take_rows(response, usable)
        columns = {name: column[usable] for name, column in columns.items()}
        kept = usable if kept is None else np.isin(np.arange(len(frame)), np.flatnonzero(kept)[usable])

    used = {*formula.frame, *(column.name for column in columns.values())}
    # A column that only the dot brings in has not been given its part.
    through_the_dot = {name for name in formula.sides.dot if quoted(name) not in _written(text, ancillary)}
    unused = set() if ignore is True else (set(frame.columns.tolist()) - used | through_the_dot) - ignored
    covariates = {*formula.covariates, *(columns[role].name for role in columns.keys() & {"groups"})}
    covariates -= {*ignored, *left.columns}
    call = Call(frame, kept, left.name, response, used, scheme, columns.get("groups"), has_weights="weights" in columns)
    call.refuse_overlooked(unused, covariates)
    return Bound(formula, response, columns, kept)


def refuse_doubts(doubts: Sequence[str]) -> None:
    """Refuse a new formula in which a term may not mean what it seems to."""
    if doubts:
        raise DataError(" ".join(doubts))


def _written(text: str, ancillary: Mapping[str, str]) -> set[str]:
    return {token.text for part in (text, *ancillary.values()) for token in tokenize(part)}


def _copy_what_is_used(
    text: str, ancillary: Mapping[str, str], data: pd.DataFrame, namespace: Mapping[str, Value], sides: Sides
) -> Formula:
    columns: dict[str, pd.Series] = {}
    variables: dict[str, Value] = {}
    for expression in [sides.left, *sides.covariate_expressions]:
        for name in expression.functions:
            function = find_function(name, namespace)
            if function is None:
                raise unknown_function(name, is_column=name in data.columns)
            if name not in RESERVED and name in namespace and namespace[name] is function:
                variables[name] = function
        for name in expression.values:
            if name in data.columns:
                columns[name] = single_column(data, name, "The formula")
            elif name not in namespace:
                if name not in VALUES:
                    single_column(data, name, "The formula uses an unknown name")
            elif _is_column(namespace[name], len(data)):
                columns[name] = aligned(f"'{name}'", namespace[name], data).rename(name)
            else:
                value = namespace[name]
                variables[name] = value.copy() if isinstance(value, list | dict | np.ndarray) else value

    values = {name: plain_values(column) for name, column in columns.items()}
    frame = pd.DataFrame(values, data.index, copy=False)
    text_columns = [name for name, column in values.items() if column.dtype == object]
    if text_columns:
        frame = frame.astype(dict.fromkeys(text_columns, object))
    return Formula(text, dict(ancillary), frame, variables, sides).with_all_levels()


def _unquoted_column(text: object, data: pd.DataFrame) -> str | None:
    """Find a column such as "Time (h)" that a formula names without the quotes that it needs."""
    if not isinstance(text, str):
        return None
    needing_quotes = [name for name in data.columns if isinstance(name, str) and quoted(name) != name]
    for token in tokenize(text):
        if token.kind != "name":
            continue
        rest = _plain(text[token.start :])
        for name in needing_quotes:
            if len(name) > len(token.text) and rest.startswith(_plain(name)):
                return name
    return None


def _plain(text: str) -> str:
    """Drop the differences between a header and the name that reading a sheet gives it."""
    return text.lower().replace("_", " ")


def _is_column(value: Value, rows: int) -> bool:
    return isinstance(value, pd.Series | np.ndarray) and value.ndim == 1 and len(value) == rows


def _read_sides(
    text: str, ancillary: Mapping[str, str], data: pd.DataFrame, namespace: Mapping[str, Value], taken: list[object]
) -> Sides:
    """Read a formula. Its dot leaves out the columns that other arguments have `taken`."""
    left, right = split_formula(text)
    if not left:
        raise DataError(f"The formula {text!r} has no left side. Write, say, 'Surv(time, event) ~ {right}'.")
    for side in ancillary.values():
        if not isinstance(side, str) or side.partition("~")[0].strip() not in ("", side.strip()):
            raise DataError("ancillary maps a parameter to a right side alone, as in {'shape': '~ C(lot)'}.")
    dot = []
    if any(map(has_dot, [right, *ancillary.values()])):
        on_the_left = parse_expression(left, data.columns, namespace).values
        dot = [name for name, x in data.items() if name not in on_the_left and not any(_holds(x, y) for y in taken)]
        if not all(isinstance(name, str) for name in dot):
            raise DataError("'.' needs columns whose names are text. Pass data.rename(columns=str).")
    return parse_sides(text, ancillary, data.columns, namespace, dot)


def _holds(column: pd.Series, argument: Value) -> bool:
    """Whether an argument such as `weights` is this column, by its name or by its values."""
    if np.ndim(argument) == 0:
        return bool(argument == column.name)
    if isinstance(argument, pd.Series) and not argument.index.equals(column.index):
        return bool(argument.name == column.name)
    return np.shape(argument) == column.shape and agree(argument, column)
