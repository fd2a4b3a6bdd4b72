"""Run a command, and turn whatever goes wrong into a line on stderr."""

from __future__ import annotations

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from censreg.cli.destinations import check_destinations
from censreg.cli.parser import build_parser
from censreg.errors import DataError, EstimationError, collected_warnings, on_command_line

#: A shell reports 128 plus the number of the signal.
_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 0, 1 for an error, or 2 for wrong usage."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label that the terminal cannot show is no error
    try:
        args = build_parser().parse_args(argv)
        if "check" in args:
            args.check(args)
    except SystemExit as stop:
        return int(stop.code or 0)
    args.typed = list(sys.argv[1:] if argv is None else argv)
    try:
        with on_command_line(), _warnings_on_stderr():
            _run(args)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return _INTERRUPTED
    except Exception as error:
        _say("error", _describe(error))
        return 1
    return 0


@contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    """Print each distinct warning, ours or another library's, as one line when the block ends."""
    usual_way = warnings.showwarning
    with collected_warnings() as messages:

        def collect(message: Warning | str, *_where: object, **_how: object) -> None:
            messages.append(str(message))

        warnings.showwarning = collect
        try:
            yield
        finally:
            warnings.showwarning = usual_way
            for message in dict.fromkeys(messages):
                _say("warning", message)


def _run(args: Namespace) -> None:
    """Import the command only now, since it brings numpy and the rest with it."""
    check_destinations(args)
    module, function = args.handler.split(".")
    getattr(import_module(f"censreg.cli.{module}"), function)(args)


def _describe(error: Exception) -> str:
    if isinstance(error, DataError | EstimationError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for less at once."
    return f"Unexpected {type(error).__name__}: {error}"


def _say(level: str, message: object) -> None:
    print(f"censreg: {level}: {' '.join(str(message).split())}", file=sys.stderr)
