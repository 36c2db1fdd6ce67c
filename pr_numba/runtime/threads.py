"""How many threads a kernel gets, and whether Numba's pool is safe to enter."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable
from typing import Any

import numba

from pr_numba.runtime.pace import pace_of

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
    serial: Callable[..., None], parallel: Callable[..., None], chunks: int, matrix: Any, *args: Any
) -> None:
    """Run `serial(chunk, chunks, matrix, *args)` for each chunk, through `parallel` if that pays.

    The workqueue layer aborts on concurrent calls, so a caller that finds the pool busy runs the
    same chunks itself, which gives the same bits.
    """
    if chunks == 1:
        serial(0, 1, matrix, *args)
        return
    pace, lock = pace_of((serial, matrix.shape), matrix.nbytes), _pool_lock
    began = time.perf_counter()
    if not _pool_is_inherited and pace.wants_threads() and lock.acquire(blocking=False):
        try:
            parallel(chunks, matrix, *args)
        finally:
            lock.release()
        pace.ran_on_threads(time.perf_counter() - began)
        return
    for chunk in range(chunks):
        serial(chunk, chunks, matrix, *args)
    pace.ran_alone(time.perf_counter() - began)
