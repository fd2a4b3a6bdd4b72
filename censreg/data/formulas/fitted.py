"""An expression that has been evaluated on the fitted rows."""

from __future__ import annotations

import ast
from dataclasses import dataclass

from censreg.data.formulas.evaluation import Memory, Rules
from censreg.data.formulas.expressions import Expression
from censreg.data.formulas.grouping import choose_tree
from censreg.data.formulas.names import FUNCTIONS, VALUES, find_function
from censreg.data.formulas.tokens import explained
from censreg.data.formulas.values import Columns, Value
from censreg.errors import DataError


@dataclass(frozen=True)
class FittedExpression:
    """An expression with the tree that was chosen for it, and what it learned.

    Attributes
    ----------
    columns : mapping
        The fitted columns that it uses.
    doubts : tuple of str
        Ways in which it may not mean what it seems to.
    """

    name: str
    tree: ast.expr
    rules: Rules
    memory: Memory
    columns: Columns
    rows: int
    doubts: tuple[str, ...]

    def evaluate(self, columns: Columns, rows: int) -> Value:
        """Return its value on other rows."""
        return self.rules.evaluator(columns, rows, self.memory)(self.tree)


def fit_expression(expression: Expression, columns: Columns, rows: int, rules: Rules) -> tuple[FittedExpression, Value]:
    """Evaluate an expression on the fitted rows; return what it learned, and its value."""
    evaluate = rules.evaluator(columns, rows)
    not_columns = [name for name in expression.values if name not in columns and name not in rules.variables]
    with explained(expression.name, _hint(expression, not_columns, rules)):
        tree, doubts = choose_tree(expression, columns, rows, rules)
        value = evaluate(tree)
    if callable(value) and not_columns:
        raise DataError(f"The formula uses an unknown name: there is no column '{not_columns[0]}'.")
    messages = tuple(f"In '{expression.name}', {doubt}." for doubt in dict.fromkeys(doubts + evaluate.memory.doubts))
    used = {name: columns[name] for name in expression.values if name in columns}
    return FittedExpression(expression.name, tree, rules, evaluate.memory, used, rows, messages), value


def _hint(expression: Expression, not_columns: list[str], rules: Rules) -> str:
    """Name the likely cause, should the expression fail: a name that does not mean what the user expects."""
    for name in expression.functions:
        if name in FUNCTIONS and find_function(name, rules.variables) is not FUNCTIONS[name]:
            return f" Here '{name}' is a function of your own, which hides the built-in one."
    for name in not_columns:
        if name.islower() and callable(VALUES.get(name)):
            return f" If '{name}' should be a column, there is no such column."
    return ""
