"""Write and open saved files."""

from __future__ import annotations

import os
import sys
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from censreg.errors import DataError
from censreg.files import write_atomically
from censreg.limits import check_limit
from censreg.saving.record import from_text, to_text
from censreg.saving.surroundings import Surroundings


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write a model, fit, posterior or empirical Bayes result; `path` holds its old content or all of the new."""
    write_atomically(path, to_text(obj))


def load(
    path: str | os.PathLike[str],
    *,
    trusted: bool = False,
    namespace: Mapping[str, Any] | None = None,
    model: type | None = None,
) -> Any:
    """Open a saved model, fit, posterior or empirical Bayes result. Nothing is fitted again.

    Parameters
    ----------
    path : str or path
    trusted : bool
        A formula is code. By default it may use only its columns, constants and a list of known functions. With True
        it may do anything, and finds its functions by import or among the caller's names.
    namespace : dict, optional
        The user's own functions that the formula calls, by name. They may be called even if the file is not trusted.
    model : class, optional
        For a user-defined family, the class that `define_model` returns.

    Raises
    ------
    DataError
        If the file is damaged or newer than this release, or needs trust or one of the objects above.
    """
    if not isinstance(trusted, bool):
        raise DataError(f"trusted must be True or False, not {trusted!r}.")
    if namespace is not None and not isinstance(namespace, Mapping):
        raise DataError("namespace must map names to functions, as in {'arrhenius': arrhenius}.")
    file = Path(path).expanduser()
    check_limit("bytes in a file", file.stat().st_size, "Is it the right file?")
    try:
        return from_text(file.read_bytes(), Surroundings(trusted, namespace or {}, model, _callers_names()))
    except DataError as error:
        raise DataError(f"Cannot load {file.name}. {error}") from error.__cause__


def _callers_names() -> Mapping[str, Any]:
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("censreg."):
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)
