"""Read numbers, lists and name=value pairs as they are typed. Nothing is evaluated."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import accumulate

from censreg.errors import DataError
from censreg.limits import check_limit

_SEPARATORS = re.compile(r"[\s,;]+")
_RANGE = re.compile(r"(\d{1,18})(?:-|\.\.)(\d{1,18})")
#: A name and its equals sign. After a comma the name may hold spaces; after a space alone it is one word.
_NAME_EQUALS = re.compile(r"(?:^|[,;])\s*((?:\d+:)?[^\W\d][^=,;]*?)\s*=|(?<=\s)([\w:-]+)=")


def read_number(text: str, what: str) -> float:
    """Read a number; a whole one stays whole."""
    try:
        return int(text) if re.fullmatch(r"\s*\d{1,18}\s*", text) else float(text)
    except ValueError:
        raise DataError(f"{what} needs a number, such as 2.5, not {text.strip()!r}.") from None


def read_numbers(text: str, what: str) -> list[float]:
    """Read a list such as "1, 2.5, 4"."""
    return [read_number(word, what) for word in _SEPARATORS.split(text.strip(" ()[],"))]


def read_sizes(text: str, what: str) -> list[float]:
    """Read a list such as "10-14, 20"."""
    values: list[float] = []
    for word in _SEPARATORS.split(text.strip()):
        span = _RANGE.fullmatch(word)
        if span is None:
            values.append(read_number(word, what))
        else:
            first, last = int(span[1]), int(span[2])
            check_limit("units in a planned test", last, "Is the range mistyped?")
            values += range(first, last + 1)
    return values


def read_pairs(texts: Iterable[str] | None, what: str) -> dict[str, str]:
    """Read "a=1, b=f(2, c=3)", split over any number of options."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        names = list(_NAME_EQUALS.finditer(_hide_brackets(text)))
        if not names or names[0].start() > 0:
            raise DataError(f"{what} is written as name=value, not {text!r}.")
        value_ends = [match.start() for match in names[1:]] + [len(text)]
        for match, value_end in zip(names, value_ends, strict=True):
            start, end = match.span(1 if match[1] else 2)
            name = text[start:end]
            if name in pairs:
                raise DataError(f"{what} gives {name} twice.")
            pairs[name] = text[match.end() : value_end].strip(" '\"")
    return pairs


def _hide_brackets(text: str) -> str:
    """Blank out what is in brackets, so that its commas and equals signs separate nothing."""
    depths = accumulate((character in "([") - (character in ")]") for character in text)
    return "".join("_" if depth > 0 else character for character, depth in zip(text, depths, strict=True))


def parameter_name(text: str) -> str:
    """Put a parameter in lower case. A mode's label before it keeps its case, as in "Seal:shape"."""
    label, colon, name = text.rpartition(":")
    return label + colon + name.lower()


def read_named_numbers(texts: Iterable[str] | None, what: str) -> dict[str, float]:
    """Read "shape=2, scale=100"."""
    pairs = read_pairs(texts, what)
    return {parameter_name(name): read_number(value, f"{name} in {what}") for name, value in pairs.items()}


def read_call(text: str) -> tuple[str, list[float], dict[str, float]]:
    """Split "gamma(2, scale=3)" into its name, its positional numbers and its named ones."""
    match = re.fullmatch(r"\s*([\w -]+?)\s*(?:\(([^()]*)\))?\s*", text)
    if match is None:
        raise DataError(f"Cannot read {text!r}. Write a name with numbers in brackets, as in gamma(2, scale=3).")
    name = match[1]
    arguments = [word for word in (match[2] or "").split(",") if word.strip()]
    named = read_named_numbers([word for word in arguments if "=" in word], name)
    positional = [read_number(word, name) for word in arguments if "=" not in word]
    return name, positional, named
