"""Read what is typed as the value of an option: names, numbers, schemes, priors and losses. Nothing is evaluated."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from difflib import get_close_matches
from itertools import accumulate
from typing import Any

from censreg import losses, priors, schemes
from censreg.cli.parser import SCHEME_OPTIONS
from censreg.errors import DataError
from censreg.families.quantities import QUANTITIES
from censreg.limits import check_limit
from censreg.model.classes import MODELS
from censreg.model.model import LifetimeModel
from censreg.saving.values import scipy_law

_SYNONYMS = {
    "gpd": "GeneralizedPareto",
    "frechet": "InverseWeibull",
    "burr": "BurrXII",
    "progressive": "ProgressiveTypeII",
    "binomial": "BinomialRemovals",
}


def _bare(word: str) -> str:
    """Drop case, hyphens and the ways to number a type, so that Type-II, type2 and TypeII are one."""
    word = re.sub(r"[\W_]", "", word.lower()).replace("ised", "ized")
    return word.replace("12", "xii").replace("2", "ii").replace("1", "i").replace("type", "")


def choose(what: str, word: str, names: Iterable[str]) -> str:
    """Return the one of `names` that `word` spells."""
    by_spelling = {_bare(name): name for name in names}
    if (name := by_spelling.get(_bare(_SYNONYMS.get(_bare(word), word)))) is not None:
        return name
    shown = {key: re.sub(r"(?<=[a-z])(?=[A-Z])|_", "-", name).lower() for key, name in by_spelling.items()}
    hint = "".join(f" Did you mean {shown[key]}?" for key in get_close_matches(_bare(word), shown, 1, 0.75))
    raise DataError(f"There is no {what} {word!r}.{hint} Choose from {', '.join(shown.values())}.")


def family(word: str) -> type[LifetimeModel]:
    """Return the model class."""
    return MODELS[choose("family", word, MODELS)]


def option(name: str) -> str:
    """Spell an argument's name as an option."""
    return f"--{name.replace('_', '-')}"


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the options that were typed."""
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse_options(args: Namespace, names: Iterable[str], situation: str) -> None:
    """Refuse options that would have no effect."""
    if typed := given(args, *names):
        raise DataError(f"{option(next(iter(typed)))} has no meaning {situation}.")


def number(text: str, what: str) -> float:
    """Read a number; a whole one stays whole."""
    try:
        return int(text) if re.fullmatch(r"\s*\d{1,18}\s*", text) else float(text)
    except ValueError:
        raise DataError(f"{what} needs a number, such as 2.5, not {text.strip()!r}.") from None


def numbers(text: str, what: str) -> list[float]:
    """Read a list such as "1, 2.5, 4"."""
    return [number(word, what) for word in re.split(r"[\s,;]+", text.strip(" ()[],"))]


def sizes(text: str, what: str) -> list[float]:
    """Read a list such as "10-14, 20"."""
    values: list[float] = []
    for word in re.split(r"[\s,;]+", text.strip()):
        if span := re.fullmatch(r"(\d{1,18})(?:-|\.\.)(\d{1,18})", word):
            check_limit("units in a planned test", int(span[2]), "Is the range mistyped?")
            values += range(int(span[1]), int(span[2]) + 1)
        else:
            values.append(number(word, what))
    return values


def pairs(texts: Iterable[str] | None, what: str) -> dict[str, str]:
    """Read "a=1, b=f(2, c=3)", split over any number of options."""
    found: dict[str, str] = {}
    for text in texts or ():
        starts = list(re.finditer(r"(?:^|[,;])\s*([^\W\d][^=,;]*?)\s*=|(?<=\s)([\w-]+)=", _hide_brackets(text)))
        if not starts or starts[0].start():
            raise DataError(f"{what} is written as name=value, not {text!r}.")
        for match, end in zip(starts, [*(match.start() for match in starts[1:]), len(text)], strict=True):
            if (name := text[slice(*match.span(match.lastindex or 0))]) in found:
                raise DataError(f"{what} gives {name} twice.")
            found[name] = text[match.end() : end].strip(" '\"")
    return found


def _hide_brackets(text: str) -> str:
    """Blank out what is in brackets, so that its commas and equals signs separate nothing."""
    depths = accumulate((character in "([") - (character in ")]") for character in text)
    return "".join("_" if depth > 0 else character for character, depth in zip(text, depths, strict=True))


def named_numbers(texts: Iterable[str] | None, what: str) -> dict[str, float]:
    """Read "shape=2, scale=100"."""
    return {name.lower(): number(value, f"{name} in {what}") for name, value in pairs(texts, what).items()}


def scheme(text: str | None, settings: Mapping[str, str]) -> schemes.Scheme | None:
    """Build a scheme from its name, which its settings may follow, as in "type-ii n=10 failures=5"."""
    if text is None:
        if set(settings) - {"removals"}:
            raise DataError(f"Say which --scheme {', '.join(map(option, settings))} belongs to, such as type-ii.")
        return scheme("ProgressiveTypeII", settings) if settings else None
    inline = re.search(r"[\s(:,]+(?=[\w-]+\s*=)", text)
    word, rest = (text[: inline.start()], text[inline.end() :].strip()) if inline else (text, "")
    rest = rest.removesuffix(")") if inline and "(" in inline[0] else rest
    kind = getattr(schemes, choose("scheme", word, (name for name in schemes.__all__ if name != "Scheme")))
    typed = {name.replace("-", "_"): value for name, value in pairs([rest] if rest else [], "A setting").items()}
    known = {field.name: field.default is MISSING for field in fields(kind)}
    values: dict[str, Any] = {}
    for name, value in [*typed.items(), *settings.items()]:
        if name not in known or name in values:
            fault = "is given twice" if name in values else f"is no setting of {kind.__name__}"
            raise DataError(f"{name.replace('_', '-')} {fault}; it takes {', '.join(map(option, known))}.")
        read = numbers if SCHEME_OPTIONS[name][0] == "LIST" else number
        values[name] = value if name == "removals" else read(value, option(name))
    if needed := [name for name, required in known.items() if required and name not in values]:
        raise DataError(f"{kind.__name__} needs {option(needed[0])}.")
    return kind(**values)


def _call(text: str) -> tuple[str, list[float], dict[str, float]]:
    """Split "gamma(2, scale=3)" into its name and its numbers."""
    if not (match := re.fullmatch(r"\s*([\w -]+?)\s*(?:\(([^()]*)\))?\s*", text)):
        raise DataError(f"Cannot read {text!r}. Write a name with numbers in brackets, as in gamma(2, scale=3).")
    words = [word for word in (match[2] or "").split(",") if word.strip()]
    named = named_numbers([word for word in words if "=" in word], match[1])
    return match[1], [number(word, match[1]) for word in words if "=" not in word], named


def _declared(module: Any, what: str, text: str) -> Any:
    """Build one of the dataclasses that `module` exports."""
    word, positional, named = _call(text)
    kind = getattr(module, choose(what, word, module.__all__))
    try:
        return kind(*positional, **named)
    except TypeError:
        raise DataError(f"Write {word}({', '.join(field.name for field in fields(kind))}), not {text!r}.") from None


def loss(text: str | None) -> Any:
    """Read a loss such as "linex(0.5)"."""
    return _declared(losses, "loss", text or "squared")


def prior(texts: list[str] | None) -> Any:
    """Read priors such as "shape=gamma(2)", or the joint "power-gamma(1, 2, 3, 4)"."""
    if texts and _bare(texts[0]).startswith("powergamma"):
        if len(texts) > 1:
            raise DataError("power-gamma is a joint prior, and cannot be combined with others.")
        return _declared(priors, "prior", texts[0])
    return {name: _law(text) for name, text in pairs(texts, "--prior").items()} or None


def _law(text: str) -> Any:
    word, positional, named = _call(text)
    if _bare(word) in ("flat", "reciprocal") and not positional and not named:
        return _declared(priors, "prior", word)
    name = word.lower().replace("-", "_")
    if (law := scipy_law("norm" if name == "normal" else name)) is None:
        raise DataError(
            f"There is no prior {word!r}. Use flat, reciprocal, or a continuous distribution by its name in "
            "scipy.stats: gamma, invgamma, lognorm, norm, uniform, beta, ..."
        )
    try:
        frozen = law(*positional, **named)
    except TypeError:
        raise DataError(f"Write {word}({law.shapes + ', ' if law.shapes else ''}loc=, scale=), not {text!r}.") from None
    # scipy would take the 3 of gamma(2, 3) for a shift, which is rarely meant.
    if law.numargs and len(positional) > law.numargs:
        raise DataError(f"In {text!r}, name the numbers after {law.shapes}: scale=, or loc= for a shift.")
    return frozen


def quantity(word: str, at: str | None, parameters: Iterable[str]) -> tuple[str, Any]:
    """Return `which` and `at`; "B10" is the quantile at 0.1."""
    if life := re.fullmatch(r"[bB](\d*\.?\d+)", word):
        if at is not None:
            raise DataError(f"{word} needs no --at.")
        return "quantile", [float(life[1]) / 100]
    which = choose("quantity", "survival" if _bare(word) == "reliability" else word, [*QUANTITIES, *parameters])
    return which, None if at is None else numbers(at, "--at")


def one_quantity(word: str, at: str | None, parameters: Iterable[str]) -> dict[str, Any]:
    """Return the arguments `which` and `at` for a single quantity."""
    which, points = quantity(word, at, parameters)
    if points is not None and len(points) > 1:
        raise DataError("--at takes one value here.")
    return {"which": which, "at": None if points is None else points[0]}
