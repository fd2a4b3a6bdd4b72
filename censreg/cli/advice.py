"""Respell the library's advice, which speaks of Python arguments, for the command line."""

from __future__ import annotations

import re

_KEYWORD = re.compile(
    r"\b(encoding|decimal|sheet|missing|method|which|at|groups|horizon|prior_shape|trusted|reps|draws)"
    r"""=(?:True|(["'])(.*?)\2|(?=[.,\s]|$))"""
)
_ESTIMATORS = ("hierarchical", "ml", "dey-kuo", "kuo-yiannoutsos", "plugin")


def in_options(text: str) -> str:
    """Turn missing="drop" into --missing drop, and so on."""

    def as_option(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), match[3] or ""
        name = "interval" if name == "method" and value not in _ESTIMATORS else name
        quoted = value if re.fullmatch(r"[\w-]*", value) else f"'{value}'"
        return f"--{name} {quoted}".strip()

    text = re.sub(r"\b(?:model\.)?bayes\((?:prior)?\)", "'censreg bayes'", _KEYWORD.sub(as_option, text))
    return text.replace("fit_groups()", "--by-group")
