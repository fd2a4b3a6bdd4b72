"""One expression of a formula: its left side, or a factor of one of its terms."""

from __future__ import annotations

import ast
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property, lru_cache

import patsy

from censreg.data.formulas.names import NameReader, names_in
from censreg.data.formulas.r_syntax import parse_r
from censreg.data.formulas.tokens import explained

#: Operators that both languages have, with different precedence.
DISPUTED = (ast.BitXor, ast.BitAnd, ast.BitOr)


@dataclass(frozen=True, eq=False)
class Expression:
    """An expression, as Python reads it and as R does.

    Attributes
    ----------
    name : str
        The text, as the names of coefficients show it.
    python, r : ast.expr or None
        The two syntax trees, which have the same names. Either may be missing: `r` is, if it could not differ.
    """

    name: str
    python: ast.expr | None
    r: ast.expr | None

    @property
    def trees(self) -> list[ast.expr]:
        """The trees that exist."""
        return [tree for tree in (self.python, self.r) if tree is not None]

    @cached_property
    def _names(self) -> list[tuple[str, bool]]:
        return list(dict.fromkeys(names_in(self.trees[0])))

    @cached_property
    def values(self) -> list[str]:
        """The names that are used as values: columns, and the caller's variables."""
        return [name for name, is_called in self._names if not is_called]

    @cached_property
    def functions(self) -> list[str]:
        """The names that are called."""
        return [name for name, is_called in self._names if is_called]

    @property
    def outer_function(self) -> str | None:
        """The name of the function, if the whole expression is one call."""
        match self.trees[0]:
            case ast.Call(ast.Name(name)):
                return name
        return None


def parse_expression(
    text: str, columns: Container[str], variables: Container[str], python_only: bool = False
) -> Expression:
    """Read an expression whose names are among `columns`, the caller's `variables`, and the built-in ones.

    With `python_only`, Python's tree is never given up for R's.
    """
    text = text.strip() if "#" in text else " ".join(text.strip().splitlines())
    reader = NameReader(columns, variables)
    with explained(text):
        try:
            written = ast.parse(text, mode="eval").body
        except SyntaxError:
            return Expression(text, None, reader.visit(parse_r(text)))
        name = text if text.isidentifier() else _evenly_spaced(text)
        # Python would also respell some letters of a column's name, such as the micro sign.
        may_differ = not text.isascii() or (
            any(sign in text for sign in "^&|") and any(isinstance(node, DISPUTED) for node in ast.walk(written))
        )
        python = reader.visit(written)
        if not may_differ:
            return Expression(name, python, None)
        try:
            r = reader.visit(parse_r(text))
        except SyntaxError:  # it has something that only Python has
            return Expression(name, python, None)
    python_names, r_names = set(names_in(python)), set(names_in(r))
    if python_names == r_names:
        return Expression(name, python, r)
    r_has_columns = all(name in columns for name, _ in r_names - python_names)
    return Expression(name, None, r) if r_has_columns and not python_only else Expression(name, python, None)


@lru_cache(maxsize=256)
def _evenly_spaced(code: str) -> str:
    return patsy.EvalFactor(code).name()
