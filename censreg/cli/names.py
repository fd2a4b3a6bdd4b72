"""Match a typed name, in any case and with or without hyphens, to a family, a scheme or a quantity."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import TypedDict

from censreg.cli.literals import read_numbers
from censreg.errors import DataError
from censreg.families.base import Family
from censreg.families.quantities import QUANTITIES, Quantity, is_b_life
from censreg.model.classes import MODELS
from censreg.model.model import LifetimeModel
from censreg.model.names import model_called

_SYNONYMS = {
    "gpd": "GeneralizedPareto",
    "frechet": "InverseWeibull",
    "burr": "BurrXII",
    "gengamma": "GeneralizedGamma",
    "sev": "SmallestExtremeValue",
    "progressive": "ProgressiveTypeII",
    "binomial": "BinomialRemovals",
    "reliability": "survival",
}
#: How alike, from 0 to 1, a name must be to the one typed to be suggested.
_CLOSE_ENOUGH = 0.75


class OneQuantity(TypedDict):
    """The arguments that ask for a single quantity."""

    which: str
    at: float | None


def bare(word: str) -> str:
    """Drop case, hyphens and the ways to number a type, so that Type-II, type2 and TypeII are one."""
    word = re.sub(r"[\W_]", "", word.lower()).replace("ised", "ized")
    return word.replace("12", "xii").replace("2", "ii").replace("1", "i").replace("type", "")


def choose(what: str, word: str, names: Iterable[str]) -> str:
    """Return the one of `names` that `word` spells."""
    names = list(names)
    if word in names:
        return word
    by_spelling = {bare(name): name for name in names}
    spelling = bare(_SYNONYMS.get(bare(word), word))
    if spelling in by_spelling:
        return by_spelling[spelling]
    shown = {key: re.sub(r"(?<=[a-z])(?=[A-Z])|_", "-", name).lower() for key, name in by_spelling.items()}
    close = get_close_matches(bare(word), shown, 1, _CLOSE_ENOUGH)
    hint = f" Did you mean {shown[close[0]]}?" if close else ""
    raise DataError(f"There is no {what} {word!r}.{hint} Choose from {', '.join(shown.values())}.")


def model_class(word: str) -> type[LifetimeModel]:
    """Return the model class of a family, which may be built from others."""
    return model_called(word, lambda name: MODELS[choose("family", name, MODELS)])


def quantity(family: Family, word: str, at: str | None, others: Iterable[str] = ()) -> tuple[str, list[float] | None]:
    """Return `which` and `at`. A B life becomes its quantile; `others` are names besides the family's parameters."""
    if is_b_life(word):
        if at is not None:
            raise DataError(f"{word} needs no --at.")
        life = Quantity(family, word)
        return life.which, [float(life.at)]  # type: ignore[arg-type]
    of_modes = ["incidence"] if family.modes else []
    which = choose("quantity", word, [*QUANTITIES, *of_modes, *others, *family.parameters])
    return which, None if at is None else read_numbers(at, "--at")


def one_quantity(family: Family, word: str, at: str | None, others: Iterable[str] = ()) -> OneQuantity:
    """Return the arguments `which` and `at` for a single quantity."""
    which, points = quantity(family, word, at, others)
    if points is not None and len(points) > 1:
        raise DataError("--at takes one value here.")
    return {"which": which, "at": None if points is None else points[0]}
