"""Evaluate a syntax tree: once on the fitted rows, where it learns, and afterwards on any rows."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from censreg.data.formulas import operators
from censreg.data.formulas.functions import as_integer, as_numeric, takes_numbers
from censreg.data.formulas.names import FUNCTIONS, PATSY, VALUES, find_function
from censreg.data.formulas.values import Columns, Function, Stateful, Value, as_number, is_vector, kind_of

_BUILT_IN = {id(function) for function in FUNCTIONS.values()}


@dataclass(frozen=True)
class Dialect:
    """What the operators and functions mean. A new formula has `TODAY`; a saved one has that which its record names.

    Attributes
    ----------
    python_only : bool
        Whether the operators are grouped by Python's precedence alone.
    """

    name: str
    evaluator: type[Evaluator]
    python_only: bool = False


@dataclass(frozen=True)
class Rules:
    """What an expression is evaluated under.

    Attributes
    ----------
    variables : mapping
        What the formula took from the caller's namespace: constants, modules and functions.
    levels : mapping
        All the levels of each factor that ``as.numeric`` numbers, by its code, with those that no fitted row has.
    counts_conditions : bool
        Whether a sum of conditions counts them. An event stays a condition, so on a left side it is their "or".
    """

    variables: Mapping[str, Value]
    dialect: Dialect
    levels: Mapping[str, list[Value]]
    counts_conditions: bool = True

    def evaluator(self, columns: Columns, rows: int, memory: Memory | None = None) -> Evaluator:
        """Return the evaluator for some rows."""
        return self.dialect.evaluator(columns, rows, self, memory)


@dataclass
class Memory:
    """What an expression learned from the fitted rows, by the node of its tree.

    Attributes
    ----------
    summaries : dict
        Values such as that of ``x.mean()``, which are not computed again from new rows.
    operations : dict
        The meaning chosen for each operator, and each stateful function with what it learned.
    doubts : list of str
        Operators that may not mean what the user thinks. A new formula is refused for them; a saved one opens.
    """

    summaries: dict[ast.AST, Value] = field(default_factory=dict)
    operations: dict[ast.AST, Function] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


class Evaluator:
    """Evaluates trees on some rows. Given no `memory`, it takes them for the fitted rows, and fills a new one."""

    def __init__(self, columns: Columns, rows: int, rules: Rules, memory: Memory | None = None) -> None:
        self.columns = columns
        self.rows = rows
        self.rules = rules
        self.is_learning = memory is None
        self.memory = Memory() if memory is None else memory

    def __call__(self, node: ast.expr) -> Value:
        """Return the value of a node."""
        if node in self.memory.summaries:
            return self.memory.summaries[node]
        value = self._compute(node)
        if self.is_learning and self._is_summary(node, value):
            self.memory.summaries[node] = value
        return value

    def _compute(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name in self.columns:
                return self.columns[name]
            case ast.Name(name):
                return self.rules.variables[name] if name in self.rules.variables else VALUES[name]
            case ast.Attribute(owner, name):
                return getattr(self(owner), name)
            case ast.Subscript(owner, index):
                return self(owner)[self(index)]
            case ast.Slice(lower, upper, step):
                return slice(*(None if part is None else self(part) for part in (lower, upper, step)))
            case ast.List(items) if not unpacks(items):
                return [self(item) for item in items]
            case ast.Tuple(items) if not unpacks(items):
                return tuple(self(item) for item in items)
            case ast.UnaryOp():
                return self.unary(node)
            case ast.Compare(left, [comparison], [right]):
                return self.compare(comparison, self(left), self(right))
            case ast.BinOp():
                operands = self.operands(node)
                if self.is_learning:
                    self.memory.operations[node] = self.choose(node, *operands)
                return self.memory.operations[node](*operands)
            case ast.Call(ast.Name("Q")):
                pass  # it looks for its column in the frame that calls it
            case ast.Call(_, arguments, keywords) if not unpacks([*arguments, *keywords]):
                return self._call(node)
        # What is left is Python's alone: conditional expressions, dictionaries and the like.
        code = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        return eval(code, {**FUNCTIONS, **VALUES, **self.rules.variables, **self.columns})

    def unary(self, node: ast.UnaryOp) -> Value:
        """Apply a sign or a negation."""
        value = self(node.operand)
        if isinstance(node.op, ast.Invert) and is_vector(value) and kind_of(value) in "iuf":
            # Python's ~ would turn 0 and 1 into -1 and -2.
            if self.is_learning and not operators.is_condition(value):
                self.memory.doubts.append("'~' is for conditions. Write a comparison, or np.invert() for the bits")
            return value == 0
        is_sign = isinstance(node.op, ast.USub | ast.UAdd)
        return operators.UNARY[type(node.op)](as_number(value) if is_sign else value)

    def compare(self, comparison: ast.cmpop, left: Value, right: Value) -> Value:
        """Apply a comparison."""
        if isinstance(comparison, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            if self.is_learning:
                self.memory.doubts += operators.doubts_of_matching(left, right)
            left, right = operators.of_one_type(left, right)
        return operators.COMPARISONS[type(comparison)](left, right)

    def operands(self, node: ast.BinOp) -> tuple[Value, Value]:
        """Evaluate both sides of an operator. In arithmetic a condition is 0 or 1, as in R."""
        left, right = self(node.left), self(node.right)
        is_logical = isinstance(node.op, ast.BitAnd | ast.BitOr)
        if kind_of(left) == kind_of(right) == "b":
            is_logical |= isinstance(node.op, ast.BitXor)
            is_logical |= isinstance(node.op, ast.Add) and not self.rules.counts_conditions
        return (left, right) if is_logical else (as_number(left), as_number(right))

    def choose(self, node: ast.BinOp, left: Value, right: Value) -> Function:
        """Decide, on the fitted rows, what an operator means."""
        self.memory.doubts += operators.doubts_of_operation(node.op, left, right)
        return operators.choose_operation(node.op, left, right)

    def _call(self, node: ast.Call) -> Value:
        function, arguments = self.function_and_arguments(node)
        keywords = {str(keyword.arg): self(keyword.value) for keyword in node.keywords}
        if _is_stateful(function):
            if self.is_learning:
                self.memory.operations[node] = _learn(function, arguments, keywords)
            return self.memory.operations[node](*arguments, **keywords)
        if id(function) in _BUILT_IN:
            return function(*arguments, **keywords)
        return self.call_outside(node, partial(function, **keywords) if keywords else function, arguments)

    def call_outside(self, node: ast.Call, function: Function, arguments: list[Value]) -> Value:
        """Call a function of numpy's, of pandas' or of the user's."""
        return operators.call_without_overflow(function, arguments)

    def function_and_arguments(self, node: ast.Call) -> tuple[Function, list[Value]]:
        """Return the function of a call, and the arguments that it is given by position."""
        function, leading = self.function(node.func)
        arguments = [*leading, *map(self, node.args)]
        if takes_numbers(function):  # numpy would give exp() of a condition in 16 bits
            return function, [as_number(argument) for argument in arguments]
        if (function is as_numeric or function is as_integer) and len(node.args) == 1:
            levels = self.rules.levels.get(ast.unparse(node.args[0]))
            return function, arguments if levels is None else [*arguments, levels]
        return function, arguments

    def function(self, node: ast.expr) -> tuple[Function, list[Value]]:
        """Return the function that is called and, if it is the method of a column, that column as an argument."""
        if isinstance(node, ast.Attribute):
            owner = self(node.value)
            method = getattr(owner, node.attr)
            return (partial(_call_method, node.attr), [owner]) if is_vector(owner) else (method, [])
        function = find_function(node.id, self.rules.variables) if isinstance(node, ast.Name) else self(node)
        if function is None:
            raise NameError(f"there is no function '{ast.unparse(node)}'")
        return function, []

    def _is_summary(self, node: ast.expr, value: Value) -> bool:
        """Whether a value is one number, or a few, rather than something that has a part for each row."""
        match node:
            case ast.Call(ast.Name("len")) | ast.Attribute(_, "size" | "shape"):
                return False  # np.ones(len(x)) must fit the rows at hand
            case ast.Subscript(ast.Attribute(_, "shape")):
                return False
            case ast.Call() | ast.Attribute() | ast.Subscript():
                if isinstance(value, pd.Series) and isinstance(node, ast.Subscript):
                    return False  # some of the rows, under their labels
                if isinstance(value, np.ndarray | pd.Index | pd.Series):
                    return self.rows not in value.shape
                return bool(pd.api.types.is_scalar(value))
        return False


TODAY = Dialect("r-2", Evaluator)


def unpacks(parts: Iterable[ast.AST]) -> bool:
    """Whether any of the items, or of the arguments, has Python's ``*`` or ``**`` before it."""
    return any(isinstance(part, ast.Starred) or getattr(part, "arg", "") is None for part in parts)


def _call_method(name: str, owner: Value, /, *arguments: Value, **keywords: Value) -> Value:
    return getattr(owner, name)(*arguments, **keywords)


def _is_stateful(function: Function) -> bool:
    """Whether a function learns from the fitted rows: one of ours, or one of patsy's stateful transforms."""
    return isinstance(function, Stateful) or hasattr(function, "__patsy_stateful_transform__")


def _learn(function: Value, arguments: list[Value], keywords: dict[str, Value]) -> Function:
    """Fit a stateful function, and return what to call in its place with the same arguments."""
    if function is PATSY["bs"]:
        function = FUNCTIONS["bs"]  # the same splines, with a clearer refusal
    if isinstance(function, Stateful):
        transform = function.learn(*arguments, **keywords)
        return lambda x, *_, **__: transform(x)
    state = function.__patsy_stateful_transform__()
    state.memorize_chunk(*arguments, **keywords)
    state.memorize_finish()
    return state.transform
