"""Write files safely: find out early whether one can be written, and never leave one half written."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from censreg.errors import DataError, warn

#: Endings that promise a kind of file which a saved record is not.
_OTHER_FORMATS = frozenset(
    {".csv", ".tsv", ".xls", ".xlsx", ".xlsm", ".ods", ".parquet", ".doc", ".docx", ".odt", ".pptx", ".rtf", ".md"}
    | {
        ".htm",
        ".html",
        ".xml",
        ".tex",
        ".pdf",
        ".png",
        ".svg",
        ".jpg",
        ".jpeg",
        ".zip",
        ".gz",
        ".rds",
        ".rdata",
        ".mat",
    }
)


def question_record_name(path: str | os.PathLike[str]) -> None:
    """Warn if a JSON record is about to be saved under a name such as report.xlsx."""
    file = Path(path)
    if file.suffix.lower() in _OTHER_FORMATS:
        warn(
            f"{file.name} will hold censreg's own record, in JSON, which is no {file.suffix} file and opens only in "
            f"censreg. A better name is {file.stem}.json."
        )


def table_suffix(path: str | os.PathLike[str]) -> str:
    """Return the ending of a table's file, which decides its format."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise DataError(f"A table is written to a name that ends in .csv or .xlsx, not to {Path(path).name!r}.")
    return suffix


def require_page_name(path: str | os.PathLike[str]) -> None:
    """Refuse a name under which a browser would not open a report, and which may be that of the data."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(
            f"A report is a web page, so its name must end in .html, unlike {Path(path).name!r}. For a PDF, open the "
            "page and print it."
        )


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the error that writing to `path` would raise later. Nothing is left behind."""
    target = _ordinary_file(path)
    with _draft_beside(target, path) as draft:
        draft.touch(exist_ok=False)


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a draft beside `path`, then rename it, so that the file holds its old content or all of the new."""
    target = _ordinary_file(path)
    with _draft_beside(target, path) as draft:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)


def _ordinary_file(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise DataError(f"{path} is not an ordinary file. Give the name of a file, such as fit.json.")
    return target


@contextmanager
def _draft_beside(target: Path, given: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an unused name in the folder of `target`, and remove whatever has that name afterwards."""
    draft = target.with_name(f".censreg-{uuid4().hex}.tmp")
    try:
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        error.filename, error.filename2 = os.fspath(given), None  # the draft's name would mean nothing to the user
        raise
