"""Run the command line as ``python -m censreg``."""

import sys

from censreg.cli import main

if __name__ == "__main__":
    sys.exit(main())
