"""Refusing a job that cannot fit, before it allocates."""

from pr_numba.errors import TooLargeError
from pr_numba.runtime.limits import spare_memory

# Asking the system costs more than a small solve.
_ALWAYS_FITS = 64 << 20


def fits(nbytes: float) -> bool:
    return nbytes <= _ALWAYS_FITS or nbytes <= spare_memory()


def require_memory(nbytes: float, what: str, cure: str) -> None:
    if not fits(nbytes):
        raise TooLargeError(
            f"not enough memory: {what} needs {nbytes / 2**30:,.2f} GiB of memory, but only "
            f"{spare_memory() / 2**30:,.2f} GiB is available; {cure}"
        )
