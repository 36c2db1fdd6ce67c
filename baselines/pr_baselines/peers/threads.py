"""BLAS threads for the peers, which are timed at whichever count suits them best."""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The cores that this process may run on, which can be fewer than the machine's.
_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
THREAD_COUNTS = sorted({1, min(2, _CORES), _CORES})


@cache
def _controller() -> ThreadpoolController:
    """Made once, since finding the libraries takes as long as a small solve."""
    return ThreadpoolController()


def blas_threads(count: int | None) -> AbstractContextManager[Any]:
    return nullcontext() if count is None else _controller().limit(limits=count, user_api="blas")
