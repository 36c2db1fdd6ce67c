"""How many threads a kernel gets, and whether Numba's pool is safe to enter."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from typing import Any

import numba

# Waking a second thread can cost more than a whole pass over less than this.
BYTES_PER_THREAD = 1 << 20

_pool_lock = threading.Lock()


def _openmp_is_running() -> bool:
    try:
        return bool(numba.threading_layer() == "omp")
    except ValueError:
        return False


# GNU OpenMP kills a child that uses the pool of the process it was forked from.
_pool_is_inherited = multiprocessing.parent_process() is not None and _openmp_is_running()


def _after_fork() -> None:
    global _pool_lock, _pool_is_inherited
    _pool_lock = threading.Lock()
    _pool_is_inherited = _openmp_is_running()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


_local = threading.local()


def stay_on_this_thread(stay: bool = True) -> bool:
    """For a thread that is one of many doing the same: its kernels and products use no others.

    Returns the earlier setting.
    """
    earlier, _local.is_one_of_many = getattr(_local, "is_one_of_many", False), stay
    return earlier


def thread_budget() -> int:
    return 1 if getattr(_local, "is_one_of_many", False) else int(numba.get_num_threads())


def chunk_count(nbytes: int) -> int:
    """Into how many pieces, one a thread, to cut a pass over this much memory."""
    most = nbytes // BYTES_PER_THREAD
    return 1 if most < 2 else min(most, thread_budget())


def launch(
    serial: Callable[..., None], parallel: Callable[..., None], chunks: int, *args: Any
) -> None:
    """Run `serial(chunk, chunks, *args)` for each chunk, through `parallel` where that is safe.

    The workqueue layer aborts on concurrent calls, so a caller that finds the pool busy runs the
    same chunks itself, which gives the same bits.
    """
    if chunks > 1 and not _pool_is_inherited:
        lock = _pool_lock
        if lock.acquire(blocking=False):
            try:
                parallel(chunks, *args)
            finally:
                lock.release()
            return
    for chunk in range(chunks):
        serial(chunk, chunks, *args)
