"""Cut the text of a formula into the tokens of R and of Python."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

from censreg.errors import DataError

_TOKEN = re.compile(
    r"""
      (?P<text>       [rRbBuUfF]{0,2} (?: "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' ) )
    | (?P<backquoted> `[^`]+` )
    | (?P<number>     0[xXbBoO][\da-fA-F_]+ | (?: \d[\d_]*\.?\d* | \.\d+ ) (?:[eE][+-]?\d+)? L? )
    | (?P<name>       [^\W\d][\w.]* )
    | (?P<symbol>     %in% | %/% | %% | \*\* | // | :: | && | \|\| | << | >> | [<>=!]= | \S )
    """,
    re.VERBOSE,
)


class Token(NamedTuple):
    """A piece of a formula. `kind` is "text", "backquoted", "number", "name" (which may have dots) or "symbol"."""

    kind: str
    text: str
    start: int
    end: int

    @property
    def nesting(self) -> int:
        """1 for an opening bracket, -1 for a closing one, and 0 for anything else."""
        return (self.text in ("(", "[", "{")) - (self.text in (")", "]", "}"))


def tokenize(text: str) -> list[Token]:
    """Return the tokens of `text`, without the spaces between them."""
    return list(_tokens(text))


@lru_cache(maxsize=256)
def _tokens(text: str) -> tuple[Token, ...]:
    return tuple(Token(str(match.lastgroup), match[0], match.start(), match.end()) for match in _TOKEN.finditer(text))


def split_formula(formula: object) -> tuple[str, str]:
    """Split at the first tilde outside brackets and quotes; one inside, as in Surv(t, ~censored), negates."""
    if isinstance(formula, str):
        depth = 0
        for token in tokenize(formula):
            if token.text == "~" and depth == 0:
                return formula[: token.start].strip(), formula[token.end :].strip()
            depth += token.nesting
        if depth and "~" in formula:
            raise DataError(f"The brackets of the formula {formula!r} do not match.")
    raise DataError(f"A formula is text with a '~' in it, such as 'Progressive(time, removed) ~ 1'; got {formula!r}.")


@contextmanager
def explained(code: str, hint: str = "") -> Iterator[None]:
    """Report whatever goes wrong in a user's expression as a DataError."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        cause = error.msg if isinstance(error, SyntaxError) else getattr(error, "message", error)
        raise DataError(f"Cannot evaluate '{code}': {str(cause).rstrip('.')}.{hint}") from error
