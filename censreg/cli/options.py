"""Which options were typed."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from typing import Any, TypeAlias

from censreg.errors import DataError

#: Keyword arguments on their way from argparse, which has no types, to the library, which checks them.
Keywords: TypeAlias = dict[str, Any]


def flag(name: str) -> str:
    """Spell an argument's name as an option."""
    return f"--{name.replace('_', '-')}"


def given(args: Namespace, *names: str) -> Keywords:
    """Return those of the options that were typed."""
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse_options(args: Namespace, names: Iterable[str], situation: str) -> None:
    """Refuse options that would have no effect."""
    for name in given(args, *names):
        raise DataError(f"{flag(name)} has no meaning {situation}.")


def interval_options(args: Namespace) -> Keywords:
    """Return `alpha`, and `method`, `side` and `reps` if they were typed."""
    options = {"alpha": args.alpha, **given(args, "side", "reps")}
    if args.interval is not None:
        options["method"] = args.interval.lower().replace("_", "-")
    return options
