"""What a figure depends on besides its seeds: versions and hardware."""

import contextlib
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from pr_numba.bench.runner import core_count
from pr_numba.runtime.threads import thread_budget


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def describe_environment() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for name in ("pr-numba", "numba", "numpy", "scipy", "solvephase", "distributed"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    hardware = {
        "processor": _processor(),
        "cores": core_count(),
        "threads": thread_budget(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": versions, "hardware": hardware}
