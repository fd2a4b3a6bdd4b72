"""Write a file so that it holds its old content or all of the new, whenever the process dies."""

from __future__ import annotations

import os
import shutil
from pathlib import Path
from uuid import uuid4

from censreg.errors import DataError


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Write a draft beside `path`, then rename it."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise DataError(f"{path} is not an ordinary file. Give the name of a file, such as fit.json.")
    draft = target.with_name(f".censreg-{uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        error.filename, error.filename2 = os.fspath(path), None  # the draft's name would mean nothing to the user
        raise
    finally:
        draft.unlink(missing_ok=True)
