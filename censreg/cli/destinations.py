"""Find out before the work is done that its result cannot be written, or would overwrite the data."""

from __future__ import annotations

import errno
import os
from argparse import Namespace
from pathlib import Path

from censreg.cli.options import flag, given
from censreg.errors import DataError
from censreg.files import require_page_name, require_record_name, require_writable, table_suffix

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def check_destinations(args: Namespace) -> None:
    """Check --save, --plot, --table and --out."""
    taken = [_resolved(name) for name in given(args, "file", "load", "new", "steps", "at_risk").values()]
    for key, name in given(args, "save", "plot", "table", "page").items():
        path = _resolved(name)
        option = "--out" if key == "page" or args.handler == "field.convert" else flag(key)
        if key == "table":
            table_suffix(name)
        if key == "page":
            require_page_name(name)
        if key == "plot" and path.suffix.lower() not in _PICTURES:
            raise DataError(f"--plot needs a file name that ends in one of {', '.join(_PICTURES)}, not {name!r}.")
        if not path.parent.is_dir():
            raise DataError(f"{option}: there is no folder {Path(name).parent}.")
        if path in taken:
            raise DataError(f"{option} would overwrite {name}. Give another name.")
        if key == "plot" and path.is_file():  # a picture is written in place, and a record by way of a new file
            _require_access(path, name)
        else:
            require_writable(name)
        if key == "save":
            require_record_name(name)
        taken.append(path)
    for name in given(args, "out").values():
        _check_folder(name)


def _resolved(name: str) -> Path:
    return Path(name).expanduser().resolve()


def _require_access(path: Path, name: str) -> None:
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)


def _check_folder(name: str) -> None:
    """Check a folder that will be made if it is not there."""
    path = _resolved(name)
    nearest = next(folder for folder in (path, *path.parents) if folder.exists())
    if not nearest.is_dir():
        raise DataError(f"--out needs a folder, but {nearest.name} is a file.")
    _require_access(nearest, name)
