"""Build priors and losses from what is typed, such as "shape=gamma(2)" and "linex(0.5)". Nothing is evaluated."""

from __future__ import annotations

from dataclasses import fields
from types import ModuleType
from typing import Any

from censreg import losses, priors
from censreg.bayes.losses import Loss
from censreg.cli.literals import read_call, read_pairs
from censreg.cli.names import bare, choose
from censreg.errors import DataError
from censreg.priors import PowerGamma
from censreg.saving.values import scipy_law


def read_loss(text: str | None) -> Loss:
    """Read a loss such as "linex(0.5)"."""
    return _build(losses, "loss", text or "absolute")


def read_prior(texts: list[str] | None) -> PowerGamma | dict[str, object] | None:
    """Read priors such as "shape=gamma(2)", or the joint "power-gamma(1, 2, 3, 4)"."""
    if not texts:
        return None
    if bare(texts[0]).startswith("powergamma"):
        if len(texts) > 1:
            raise DataError("power-gamma is a joint prior, and cannot be combined with others.")
        return _build(priors, "prior", texts[0])
    return {name: _read_distribution(text) for name, text in read_pairs(texts, "--prior").items()}


def _build(module: ModuleType, what: str, text: str) -> Any:
    """Build one of the dataclasses that `module` exports."""
    word, positional, named = read_call(text)
    kind = getattr(module, choose(what, word, module.__all__))
    try:
        return kind(*positional, **named)
    except TypeError:
        raise DataError(f"Write {word}({', '.join(field.name for field in fields(kind))}), not {text!r}.") from None


def _read_distribution(text: str) -> object:
    """Read "flat", "reciprocal", or a distribution of scipy.stats."""
    word, positional, named = read_call(text)
    if bare(word) in ("flat", "reciprocal") and not positional and not named:
        return _build(priors, "prior", word)
    name = word.lower().replace("-", "_")
    distribution = scipy_law("norm" if name == "normal" else name)
    if distribution is None:
        raise DataError(
            f"There is no prior {word!r}. Use flat, reciprocal, or a continuous distribution by its name in "
            "scipy.stats: gamma, invgamma, lognorm, norm, uniform, beta, ..."
        )
    shapes = distribution.shapes
    try:
        frozen = distribution(*positional, **named)
    except TypeError:
        raise DataError(f"Write {word}({shapes + ', ' if shapes else ''}loc=, scale=), not {text!r}.") from None
    # scipy would take the 3 of gamma(2, 3) for a shift, which is rarely meant.
    if shapes and len(positional) > distribution.numargs:
        raise DataError(f"In {text!r}, name the numbers after {shapes}: scale=, or loc= for a shift.")
    return frozen
