"""BLAS threads for the peers, which are timed at whichever count suits them best."""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from pr_numba.sensing.validation import require_integer

THREAD_COUNTS = sorted({1, 2, os.cpu_count() or 2})
THREAD_SETTINGS = tuple({"threads": count} for count in THREAD_COUNTS)


@cache
def _controller() -> ThreadpoolController:
    """Made once, since finding the libraries takes as long as a small solve."""
    return ThreadpoolController()


def blas_threads(count: int | None) -> AbstractContextManager[Any]:
    if count is None:
        return nullcontext()
    require_integer("threads", count, 1)
    limit: AbstractContextManager[Any] = _controller().limit(limits=count, user_api="blas")
    return limit
