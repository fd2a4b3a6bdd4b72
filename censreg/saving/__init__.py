"""Save models, fits, posteriors and empirical Bayes results as a versioned JSON record."""

from __future__ import annotations

from typing import Any

from censreg.saving.files import load, save
from censreg.saving.record import from_text, to_text
from censreg.saving.surroundings import Surroundings

__all__ = ["load", "reduce", "restore", "save"]


def reduce(obj: Any) -> tuple[Any, ...]:
    """Tell pickle and copy to keep the record, and beside it the user's own functions and classes."""
    attached: list[Any] = []
    return restore, (to_text(obj, attached), attached)


def restore(text: str, attached: list[Any]) -> Any:
    """Undo `reduce`. Every pickle names this function, so it must keep its name, its place and its arguments."""
    return from_text(text, Surroundings(trusted=True, attached=attached))
