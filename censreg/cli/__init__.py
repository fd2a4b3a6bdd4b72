"""The `censreg` command."""

from censreg.cli.running import main

__all__ = ["main"]
