"""What formulas meant in earlier releases, so that a saved one keeps its values.

Most of these meanings depend on the data: ``a * b`` was a condition only if both columns were, and ``scale(x,
center=m)`` was patsy's only if m was 0 or 1. No other spelling has exactly those values, so a record names the
dialect of its formula, and keeps it when it is saved again.
"""

from __future__ import annotations

import ast

import numpy as np
import patsy.builtins

from censreg.data.formulas import bases, operators
from censreg.data.formulas.evaluation import TODAY, Dialect, Evaluator
from censreg.data.formulas.functions import ROW_WISE
from censreg.data.formulas.terms import pieces
from censreg.data.formulas.values import Function, Stateful, Value, agree, cast, is_vector, kind_of


def without_nesting(text: str) -> str:
    """Write ``:`` for each ``%in%`` between terms, which is what it meant until format 3."""
    nestings = [tokens[0] for tokens in pieces(text, python_only=False) if tokens[0].text == "%in%"]
    for token in reversed(nestings):
        text = f"{text[: token.start]}:{text[token.end :]}"
    return text


@Stateful
def _former_scale(x: Value, *arguments: Value, **keywords: Value) -> Function:
    """Standardise as patsy does or, given the keyword `scale` or a number other than 0 and 1 as `center`, as R does."""
    if "scale" in keywords or keywords.get("center") not in (None, True, False):
        return bases.scale.learn(x, *arguments, **keywords)
    return bases.learned_by_patsy(patsy.builtins.standardize, x, *arguments, **keywords)


class _Format2(Evaluator):
    """Release 1.1.0, which left most arithmetic on conditions to numpy, and never took a number for text."""

    scale: Function = _former_scale

    def unary(self, node: ast.UnaryOp) -> Value:
        return operators.UNARY[type(node.op)](self(node.operand))

    def compare(self, comparison: ast.cmpop, left: Value, right: Value) -> Value:
        return operators.COMPARISONS[type(comparison)](left, right)

    def operands(self, node: ast.BinOp) -> tuple[Value, Value]:
        operand = self if isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor) else self._in_arithmetic
        return operand(node.left), operand(node.right)

    def _in_arithmetic(self, node: ast.expr) -> Value:
        """Evaluate an operand of arithmetic. Only there was minus a condition -1 or 0, and not its negation."""
        if not isinstance(node, ast.UnaryOp) or not isinstance(node.op, ast.USub):
            return self(node)
        value = self(node.operand)
        return self._minus(value) if is_vector(value) and kind_of(value) == "b" else -value

    def _minus(self, condition: Value) -> Value:
        return -cast(condition, int)

    def choose(self, node: ast.BinOp, left: Value, right: Value) -> Function:
        if kind_of(left) == kind_of(right) == "b":
            if isinstance(node.op, ast.Add) and self.rules.counts_conditions and np.any(np.logical_and(left, right)):
                return lambda a, b: cast(a, int) + b
            if isinstance(node.op, ast.Sub):
                return lambda a, b: cast(a, int) - b
        return operators.choose_operation(node.op, left, right)

    def function_and_arguments(self, node: ast.Call) -> tuple[Function, list[Value]]:
        function, leading = self.function(node.func)
        argument = self._in_arithmetic if isinstance(node.func, ast.Name) and node.func.id in ROW_WISE else self
        return self.scale if function is bases.scale else function, [*leading, *map(argument, node.args)]


class _Format1(_Format2):
    """Release 1.0.0, in which every operator was Python's, and whole numbers wrapped round."""

    scale = staticmethod(patsy.builtins.standardize)

    def _minus(self, condition: Value) -> Value:
        if self.is_learning:
            self.memory.doubts.append("'-' before a condition is its \"not\"")
        return -condition

    def choose(self, node: ast.BinOp, left: Value, right: Value) -> Function:
        arithmetic, python = super().choose(node, left, right), operators.BINARY[type(node.op)]
        if isinstance(node.op, ast.BitXor):
            self.memory.doubts += operators.doubts_of_operation(node.op, left, right)
        value, meant = python(left, right), arithmetic(left, right)
        is_same_type = not is_vector(value) or kind_of(value) == kind_of(meant)
        return arithmetic if self._is_as_meant(node, [left, right], value, meant) and is_same_type else python

    def call_outside(self, node: ast.Call, function: Function, arguments: list[Value]) -> Value:
        if node in self.memory.operations:
            return function(*arguments)
        meant = super().call_outside(node, function, arguments)
        if not self.is_learning or kind_of(meant) != "f":
            return meant
        value = function(*arguments)
        if self._is_as_meant(node, arguments, value, meant):
            return value if is_vector(value) else meant
        self.memory.operations[node] = function
        return value

    def _is_as_meant(self, node: ast.expr, arguments: list[Value], value: Value, meant: Value) -> bool:
        """Whether Python's `value` of a node is that of arithmetic. If not, a doubt says how it departs."""
        is_unbounded = type(value) is int and abs(value) >= 2**63  # Python's own integers do not wrap round
        if is_unbounded or agree(value, meant):
            return True
        self.memory.doubts.append(_python_meaning(node, arguments))
        return False


def _python_meaning(node: ast.expr, arguments: list[Value]) -> str:
    match node:
        case ast.BinOp(_, ast.BitXor()):
            return "'^' is the bitwise exclusive or, not a power"
        case ast.BinOp(_, ast.BitAnd() | ast.BitOr()):
            return "'&' and '|' work on the bits of whole numbers"
        case ast.BinOp(_, ast.Add()) if all(kind_of(value) == "b" for value in arguments):
            return "'+' between conditions is their \"or\", not a count"
    return "whole numbers overflow"


#: By the value of the key "operators" in a record.
DIALECTS = {x.name: x for x in (Dialect("python", _Format1, python_only=True), Dialect("r", _Format2), TODAY)}
