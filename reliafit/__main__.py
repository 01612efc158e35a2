"""Run the command line as ``python -m reliafit``."""

import sys

from reliafit.cli import main

if __name__ == "__main__":
    sys.exit(main())
