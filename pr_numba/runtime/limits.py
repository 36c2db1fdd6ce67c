"""What a container, a batch scheduler or `ulimit` allows this process."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _words(path: Path) -> list[str]:
    with suppress(OSError):
        return path.read_text().split()
    return []


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and all above it, each of which may set a limit."""
    for line in _words(_MEMBERSHIP):
        _, controllers, name = [*line.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            yield from (_ROOT / (controllers and controller) / each for each in (own, *own.parents))


def spare_memory() -> float:
    """In bytes. Pages of mapped files count as spare, since the kernel can drop them."""
    import psutil

    spare, used = [float(psutil.virtual_memory().available)], psutil.Process().memory_info()
    for group in _groups("memory"):
        limit = _words(group / "memory.max") or _words(group / "memory.limit_in_bytes")
        if limit and limit[0].isdigit():
            words = _words(group / "memory.stat")
            counts = dict(zip(words[::2], words[1::2], strict=False))
            held = [int(counts[k]) for k in ("anon", "total_rss") if k in counts]
            shared = int(counts.get("total_shmem") or counts.get("shmem") or 0)
            spare.append(int(limit[0]) - (held[0] + shared if held else used.rss - used.shared))
    if sys.platform == "linux":
        import resource

        for kind, size in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                spare.append(most - size)
    return max(min(spare), 0.0)


def cpu_quota() -> int:
    """How many cores the tightest quota pays for."""
    cores = [sys.maxsize]
    for group in _groups("cpu"):
        quota = _words(group / "cpu.max") or (
            _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdigit():
            cores.append(math.ceil(int(quota[0]) / int(quota[1])))
    return max(min(cores), 1)
