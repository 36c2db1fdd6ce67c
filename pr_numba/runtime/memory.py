"""Refusing a job that cannot fit, before it allocates."""

from pathlib import Path

from pr_numba.errors import TooLargeError

# Asking the system costs more than a small solve.
_ALWAYS_FITS = 64 << 20
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    import psutil

    available = int(psutil.virtual_memory().available)
    for name in _CONTAINER_LIMITS:
        try:
            limit = int(Path(name).read_text())
        except (OSError, ValueError):  # No container, or no limit.
            continue
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def fits(nbytes: float) -> bool:
    return nbytes <= _ALWAYS_FITS or nbytes <= available_bytes()


def require_memory(nbytes: float, what: str, cure: str) -> None:
    if not fits(nbytes):
        raise TooLargeError(
            f"{what} needs {nbytes / 2**30:,.1f} GiB of memory, but only "
            f"{available_bytes() / 2**30:,.1f} GiB is available; {cure}"
        )
