"""`python -m pr_numba` is the `pr-numba` command."""

import sys

from pr_numba.cli import main

if __name__ == "__main__":
    sys.exit(main())
