"""Choose between R's and Python's grouping of ``^``, ``&`` and ``|``.

``x + x^2`` and ``x > 1 & z > 2`` make sense only as R groups them. Python's grouping stands for a bit mask, as in
``flags & 4 > 0``. Where both make sense and they differ, as in ``a & b == 0``, the formula is in doubt.
"""

from __future__ import annotations

import ast

from censreg.data.formulas.evaluation import Evaluator, Rules
from censreg.data.formulas.expressions import DISPUTED, Expression
from censreg.data.formulas.names import names_in
from censreg.data.formulas.operators import is_condition, is_exclusive_or
from censreg.data.formulas.values import Columns, agree, is_vector, kind_of


def choose_tree(expression: Expression, columns: Columns, rows: int, rules: Rules) -> tuple[ast.expr, list[str]]:
    """Return the tree to evaluate, and any doubt about the choice."""
    python, r = expression.python, expression.r
    if python is None or (r is not None and ast.dump(python) == ast.dump(r)):
        return expression.trees[0], []
    if _makes_sense(python, r, rules.evaluator(columns, rows)):
        if r is None or _is_bit_mask(r, columns) or _give_the_same(python, r, rules.evaluator(columns, rows)):
            return python, []
        return python, [f"R reads {_bracketed(r)}, and Python {_bracketed(python)}. Write the one that you mean"]
    if rules.dialect.python_only:
        return python, [f"the operators are grouped as {_bracketed(python)}"]
    if r is None:
        raise SyntaxError("among Python's own constructs, write a power as '**'")
    return r, []


def _makes_sense(python: ast.expr, r: ast.expr | None, evaluate: Evaluator) -> bool:
    """Whether each operator that R would read otherwise has, in Python's tree, the operands that Python expects."""
    in_both = {ast.dump(node) for node in ast.walk(r) if isinstance(node, ast.BinOp)} if r is not None else None
    for node in ast.walk(python):
        if isinstance(node, ast.Compare) and len(node.ops) > 1 and r is not None:
            return False
        if not isinstance(node, ast.BinOp) or not isinstance(node.op, DISPUTED):
            continue
        is_caret = isinstance(node.op, ast.BitXor)
        if not is_caret and (in_both is None or ast.dump(node) in in_both):
            continue
        try:
            left, right = evaluate(node.left), evaluate(node.right)
        except Exception:
            return False
        if is_caret:
            # The 1 of ``1 ^ censored`` is written out; in ``3 - 2^u`` it is an accident.
            is_accident = not is_vector(left) and isinstance(node.left, ast.BinOp) and kind_of(left) != "b"
            is_expected = is_exclusive_or(left, right) and not is_accident
        elif is_vector(right):
            is_expected = is_condition(left) and is_condition(right)
        elif kind_of(left) in "iu" and kind_of(right) in "iu":
            is_expected = not is_vector(left) or (r is not None and _is_bit_mask(r, evaluate.columns))
        else:
            is_expected = False
        if not is_expected:
            return False
    return True


def _is_bit_mask(r: ast.expr, columns: Columns) -> bool:
    """Whether R's tree compares constants, as ``flags & (4 > 0)`` does, which nobody would mean."""
    comparisons = (node for node in ast.walk(r) if isinstance(node, ast.Compare))
    return any(all(name not in columns for name, _ in names_in(node)) for node in comparisons)


def _give_the_same(python: ast.expr, r: ast.expr, evaluate: Evaluator) -> bool:
    try:
        return agree(evaluate(python), evaluate(r))
    except Exception:  # then there is only one way to read it, or none
        return True


def _bracketed(node: ast.expr) -> str:
    """Write a tree with brackets round every operation that lies within another."""

    def inner(part: ast.expr) -> str:
        return f"({_bracketed(part)})" if isinstance(part, ast.BinOp | ast.Compare) else _bracketed(part)

    def symbol(operation: ast.expr) -> str:
        return ast.unparse(operation)[2:-2]

    blank = ast.Name("_", ast.Load())
    match node:
        case ast.BinOp(left, operator, right):
            return f"{inner(left)} {symbol(ast.BinOp(blank, operator, blank))} {inner(right)}"
        case ast.Compare(left, [comparison], [right]):
            return f"{inner(left)} {symbol(ast.Compare(blank, [comparison], [blank]))} {inner(right)}"
        case ast.Call(function, arguments, []):
            return f"{ast.unparse(function)}({', '.join(map(_bracketed, arguments))})"
    return ast.unparse(node)
