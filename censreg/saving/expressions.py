"""Check one expression of an untrusted formula by its syntax tree, without evaluating it.

The tree is the very one that will be evaluated, after R's spellings have been read, and names are found in the same
order.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Collection, Mapping
from enum import Enum, auto
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from censreg.data.formulas import operators
from censreg.data.formulas.functions import seq
from censreg.data.formulas.names import PATSY, find_function
from censreg.data.formulas.values import Columns, Value
from censreg.saving import known

#: The largest number of degrees of freedom, of bins or of decimal places that an argument may ask for.
LARGEST_SIZE = 100
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr, ast.BitXor)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_TESTS = {"isin", "isna", "notna", "isnull", "notnull", "between", "eq", "ne", "lt", "le", "gt", "ge"}
_PER_ROW = {"abs", "clip", "fillna", "round", "dt.total_seconds"}
_SUMMARIES = {"mean", "median", "std", "min", "max"}
_CASTS = {"float", "int", "bool", "str"}
_BARRED_KEYWORDS = {None, "out", "dtype", "tz", "tzinfo"}  # None is **; a time zone can name a file
#: Rounding computes ten to the power of these.
_DECIMAL_PLACES = {"decimals", "digits", "ndigits"}
#: Arguments of a spline that are places on the axis, not sizes.
_BOUNDS = {"lower_bound", "upper_bound", "Boundary_knots"}


class Refused(Exception):
    """A formula holds something that an untrusted file may not run; the argument names it."""


class Kind(Enum):
    """What an expression gives.

    Arithmetic is kept to numbers of a fixed width. On text, lists or Python's integers it could fill any memory.
    """

    NUMBERS = auto()  # one for each row; dates and durations too
    LABELS = auto()  # one for each row
    SCALAR = auto()
    TEXT = auto()
    OTHER = auto()


#: A constant number stands for itself.
Result: TypeAlias = "Kind | float"
_COLUMNS = (Kind.NUMBERS, Kind.LABELS)


def _is_numeric(result: Result) -> bool:
    return result in (Kind.NUMBERS, Kind.SCALAR) or not isinstance(result, Kind)


def _is_small(result: Result) -> bool:
    return not isinstance(result, Kind) and abs(result) <= LARGEST_SIZE


def _result_of(value: Value) -> Result:
    if isinstance(value, np.bool_ | np.integer | np.floating) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, Real):
        if isinstance(value, int) and abs(value) >= 2**63:
            raise Refused("a huge whole number")
        # Arithmetic on fractions is exact, and so as unbounded as that on whole numbers.
        return value if isinstance(value, int | float) else Kind.OTHER
    if isinstance(value, pd.Timedelta | pd.Timestamp):
        return Kind.SCALAR
    return Kind.TEXT if isinstance(value, str) else Kind.OTHER


class Checker:
    """Walks an expression, and finds what each part gives.

    Parameters
    ----------
    given : collection of str
        The variables that are functions which the user has handed over, and so may be called.
    python_only : bool
        Whether the operators have Python's meaning alone.
    """

    def __init__(
        self, columns: Columns, variables: Mapping[str, Value], given: Collection[str], python_only: bool
    ) -> None:
        self.columns = columns
        self.variables = variables
        self.given = given
        self.python_only = python_only
        self.values = {**PATSY, "np": np, **variables}
        self._results: dict[ast.AST, Result] = {}

    def result(self, node: ast.AST) -> Result:
        """Return what `node` gives, or raise `Refused`."""
        if node not in self._results:
            result = self._examine(node)
            if result is None:
                raise Refused(repr(ast.unparse(node)[:80]))
            self._results[node] = result
        return self._results[node]

    def _examine(self, node: ast.AST) -> Result | None:
        match node:
            case ast.Constant(value):
                return _result_of(value)
            case ast.Name(name) if name in self.columns:
                return Kind.NUMBERS if self.columns[name].dtype.kind in "biufmM" else Kind.LABELS
            case ast.Name(name) if name in self.values:
                return _result_of(self.values[name])
            case ast.Attribute() if self._known_name(node) in known.CONSTANTS:
                return known.CONSTANTS[self._known_name(node)]
            case ast.Attribute(ast.Attribute(value, "dt"), "days" | "year") if self.result(value) is Kind.NUMBERS:
                return Kind.NUMBERS
            case ast.List(items) | ast.Tuple(items) if all(map(self._is_single, items)):
                return Kind.OTHER
            case ast.UnaryOp(symbol, operand) if _is_numeric(self.result(operand)):
                inner = self.result(operand)
                return inner if isinstance(inner, Kind) else _result_of(operators.UNARY[type(symbol)](inner))
            case ast.BinOp(left, symbol, right) if isinstance(symbol, _ARITHMETIC):
                return self._arithmetic(symbol, self.result(left), self.result(right))
            case ast.Compare(left, [ast.In()], [right]) if self.result(left) in _COLUMNS:
                self.result(right)
                return Kind.NUMBERS
            case ast.Compare(left, [comparison], [right]) if isinstance(comparison, _COMPARISONS):
                results = [self.result(left), self.result(right)]
                if Kind.OTHER not in results and any(result in _COLUMNS for result in results):
                    return Kind.NUMBERS
            case ast.Call(_, _, keywords) if all(keyword.arg not in _BARRED_KEYWORDS for keyword in keywords):
                return self._call(node)
        return None

    def _is_single(self, node: ast.AST) -> bool:
        return self.result(node) not in (*_COLUMNS, Kind.OTHER)

    def _known_name(self, node: ast.AST) -> str:
        """Return the known name, such as numpy.pi, that a variable or a chain of attributes spells; else ""."""
        if isinstance(node, ast.Name) and node.id not in self.columns:
            return known.known_name(self.values.get(node.id)) or ""
        if isinstance(node, ast.Attribute) and self._known_name(node.value) in known.KNOWN_MODULES:
            return f"{self._known_name(node.value)}.{node.attr}"
        return ""

    def _function_name(self, call: ast.Call) -> str:
        if isinstance(call.func, ast.Name):
            return known.known_name(find_function(call.func.id, self.variables)) or ""
        return self._known_name(call.func)

    def _arithmetic(self, symbol: ast.operator, left: Result, right: Result) -> Result | None:
        if not _is_numeric(left) or not _is_numeric(right):
            return None
        if isinstance(left, Kind) or isinstance(right, Kind):
            return Kind.NUMBERS if Kind.NUMBERS in (left, right) else Kind.SCALAR
        # This overflows at once where Python's whole numbers would go on for ever.
        value = operators.choose_operation(symbol, left, right)(left, right)
        if isinstance(left, int) and isinstance(right, int) and abs(value) >= 2**63:
            raise Refused("a huge whole number")
        return _result_of(operators.BINARY[type(symbol)](left, right) if self.python_only else value)

    def _call(self, call: ast.Call) -> Result | None:
        name = self._function_name(call)
        if isinstance(call.func, ast.Attribute) and not name:
            return self._method(call, call.func)
        results = [self.result(argument) for argument in _arguments(call)]
        first = results[0] if call.args else None
        are_numeric = all(map(_is_numeric, results))
        per_row = Kind.NUMBERS if any(result in _COLUMNS for result in results) else Kind.SCALAR
        if not name:
            return per_row if self._is_given(call.func) else None
        if not self._has_harmless_arguments(name, call):
            return None
        if name == "patsy.I" and len(results) == 1:
            return results[0]
        if name == "builtins.abs" and len(results) == 1 and are_numeric:
            return results[0] if isinstance(results[0], Kind) else abs(results[0])
        if name in known.ARITHMETIC and are_numeric:
            return per_row
        if name in known.SUMMARIES and are_numeric:
            return Kind.SCALAR
        if name in known.LOOKUPS and first in _COLUMNS:
            return Kind.NUMBERS
        if name in known.FACTORS and first in _COLUMNS:
            return Kind.LABELS
        if name in ("numpy.where", "R.ifelse") and len(results) == 3 and first is Kind.NUMBERS:
            return None if Kind.OTHER in results else Kind.NUMBERS if are_numeric else Kind.LABELS
        if name in ("pandas.Timedelta", "pandas.Timestamp", "numpy.timedelta64") and per_row is Kind.SCALAR:
            return Kind.SCALAR
        if name in known.SIZED and first is Kind.NUMBERS and self._has_small_sizes(call):
            return Kind.OTHER
        if name in known.VECTORS and self._length(call) is not None:
            return Kind.OTHER
        return Kind.OTHER if name in known.CODINGS else None

    def _is_given(self, function: ast.expr) -> bool:
        """Whether a call reaches a function that the user has handed over, and not a built-in one of that name."""
        if not isinstance(function, ast.Name) or function.id not in self.given:
            return False
        return find_function(function.id, self.variables) is self.variables[function.id]

    def _has_harmless_arguments(self, name: str, call: ast.Call) -> bool:
        """Whether no argument is an output, or asks for a huge number of decimal places."""
        parameters = known.parameters_of(name)
        if parameters is None:
            return True
        by_position, by_name = parameters
        if len(call.args) > len(by_position) or any(keyword.arg not in by_name for keyword in call.keywords):
            return False
        names = [*by_position[: len(call.args)], *(keyword.arg for keyword in call.keywords)]
        places = [node for name, node in zip(names, _arguments(call), strict=True) if name in _DECIMAL_PLACES]
        return all(_is_small(self.result(node)) for node in places)

    def _has_small_sizes(self, call: ast.Call) -> bool:
        """Whether every argument that could be a size is a small constant, or a short list."""
        others = [*call.args[1:], *(keyword.value for keyword in call.keywords if keyword.arg not in _BOUNDS)]
        for node in others:
            result = self.result(node)
            if result is Kind.TEXT or (isinstance(node, ast.Constant) and node.value is None):
                continue
            size = self._length(node) if result is Kind.OTHER else result
            if size is None or not _is_small(size):
                return False
        return True

    def _length(self, node: ast.expr) -> float | None:
        """Return the length of a list or a short vector, or inf if only evaluation can tell; None for anything else."""
        if not isinstance(node, ast.Call) or self._function_name(node) not in known.VECTORS:
            if isinstance(node, ast.List | ast.Tuple) and self.result(node) is Kind.OTHER:
                return len(node.elts)
            if isinstance(node, ast.Name) and self.result(node) is Kind.OTHER:
                value = self.values[node.id]
                is_flat = isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index) and np.ndim(value) == 1
                return len(value) if is_flat else None
            return 1 if self._is_single(node) else None
        name, arguments = self._function_name(node), _arguments(node)
        if name == "R.seq":
            return self._length_of_sequence(node)
        if name == "R.quantile":
            if not node.args or self.result(node.args[0]) is not Kind.NUMBERS:
                return None
            arguments = arguments[1:]
        lengths = [self._length(argument) for argument in arguments]
        return None if None in lengths else sum(length for length in lengths if length is not None)

    def _length_of_sequence(self, call: ast.Call) -> float | None:
        """`seq` refuses a long sequence by itself, so it is safe to call on constants."""
        results = [self.result(argument) for argument in _arguments(call)]
        if not all(_is_numeric(result) and result is not Kind.NUMBERS for result in results):
            return None
        keywords = {str(keyword.arg): self.result(keyword.value) for keyword in call.keywords}
        if Kind.SCALAR not in results:
            return len(seq(*results[: len(call.args)], **keywords))
        length = keywords.get("length_out", math.inf)
        return math.inf if isinstance(length, Kind) else abs(length)

    def _method(self, call: ast.Call, method: ast.Attribute) -> Result | None:
        owner, name = method.value, method.attr
        if isinstance(owner, ast.Attribute) and owner.attr == "dt":
            owner, name = owner.value, f"dt.{name}"
        column = self.result(owner)
        if column not in _COLUMNS or not self._has_harmless_arguments(f".{name}", call):
            return None
        match name, call.args:
            case "astype", [ast.Name(cast)] if cast in _CASTS and cast not in self.values and cast not in self.columns:
                return None if call.keywords else Kind.LABELS if cast == "str" else Kind.NUMBERS
        results = [self.result(argument) for argument in _arguments(call)]
        if name in _TESTS:
            return Kind.NUMBERS
        if name == "fillna" and results == [Kind.TEXT]:
            return Kind.LABELS
        if column is Kind.NUMBERS and all(map(_is_numeric, results)):
            return Kind.NUMBERS if name in _PER_ROW else Kind.SCALAR if name in _SUMMARIES else None
        return None


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]
