"""Write and open saved files."""

from __future__ import annotations

import inspect
import io
import os
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

from censreg.errors import DataError
from censreg.files import require_record_name, write_atomically
from censreg.limits import check_limit, check_memory
from censreg.saving.record import from_text, to_text
from censreg.saving.references import LoadOptions

PathOrBuffer: TypeAlias = "str | os.PathLike[str] | IO[str] | IO[bytes]"


def save(obj: object, path: PathOrBuffer) -> None:
    """Write a model, fit, posterior or empirical Bayes result.

    A path holds its old content or all of the new. An open file or buffer, of text or of bytes, is left open.
    """
    if isinstance(path, str | os.PathLike):
        require_record_name(path)
        write_atomically(path, to_text(obj))
        return
    if not hasattr(path, "write"):
        raise DataError(f"Give a path, or a file that is open for writing; got {type(path).__name__}.")
    buffer: IO[Any] = path
    text = to_text(obj)
    if isinstance(buffer, io.TextIOBase):
        buffer.write(text)
        return
    try:
        buffer.write(text.encode("ascii"))
    except TypeError:  # a wrapper round a text file, as tempfile makes
        buffer.write(text)


def load(
    path: PathOrBuffer,
    *,
    trusted: bool = False,
    namespace: Mapping[str, object] | None = None,
    model: type | None = None,
) -> Any:
    """Open a saved model, fit, posterior or empirical Bayes result. Nothing is fitted again.

    Parameters
    ----------
    path : str, path or file
        A file's name; or an open file or buffer, of text or of bytes, which is read from where it stands to its end.
    trusted : bool
        A formula is code. By default it may use only its columns, constants and a list of known functions. With True
        it may do anything, and finds its functions by import or among the caller's names.
    namespace : dict, optional
        The user's own functions that the formula calls, by name. They may be called even if the file is not trusted.
    model : class, optional
        For a user-defined family, the class that `define_model` returns.

    Returns
    -------
    object
        What was saved.

    Raises
    ------
    DataError
        If the file is damaged or newer than this release, or needs trust or one of the objects above.

    Warns
    -----
    CensregWarning
        If a formula from release 1.0.0 does not mean what it seems to, as ``I(x^2)`` did not. It keeps its meaning.
        Also if a saved posterior is one that would now be refused.

    Examples
    --------
    >>> import censreg as cs
    >>> import io
    >>> buffer = io.BytesIO()
    >>> cs.Exponential([10, 20, 60]).fit().save(buffer)
    >>> _ = buffer.seek(0)
    >>> round(float(cs.load(buffer).params["scale"]), 1)
    30.0
    """
    if not isinstance(trusted, bool):
        raise DataError(f"trusted must be True or False, not {trusted!r}.")
    if namespace is not None and not isinstance(namespace, Mapping):
        raise DataError("namespace must map names to functions, as in {'arrhenius': arrhenius}.")
    name, content = _read(path)
    try:
        return from_text(content, LoadOptions(trusted, namespace or {}, model, _callers_names()))
    except DataError as error:
        raise DataError(f"Cannot load {name}. {error}") from error.__cause__


def _read(path: PathOrBuffer) -> tuple[str, str | bytes]:
    """Return what messages call the source, and its content."""
    if isinstance(path, str | os.PathLike):
        file = Path(path).expanduser()
        check_limit("bytes in a file", file.stat().st_size, "Is it the right file?")
        check_memory(4 * file.stat().st_size, "Is it the right file?")
        return file.name, file.read_bytes()
    if not hasattr(path, "read"):
        raise DataError(f"Give a path, or a file that is open for reading; got {type(path).__name__}.")
    name = getattr(path, "name", None)
    name = Path(name).name if isinstance(name, str) else "the buffer"
    try:
        content = path.read()
    except UnicodeDecodeError:
        raise DataError(f"Cannot load {name}. It is not text, so it is not a record that censreg saved.") from None
    if not content:
        raise DataError(f"Cannot load {name}. Nothing is left to read; after saving, go back with seek(0).")
    check_limit("bytes in a file", len(content), "Is it the right file?")
    return name, content


def _callers_names() -> Mapping[str, object]:
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("censreg."):
        frame = frame.f_back
    return {} if frame is None else ChainMap(frame.f_locals, frame.f_globals)
