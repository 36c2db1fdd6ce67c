"""How many threads some work gets, and the two pools that run it: Numba's, and Python's."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np

from pr_numba.runtime.limits import cpu_quota
from pr_numba.runtime.pace import Pace

T = TypeVar("T")
# Threads take a loop back into Python, which costs more than they save on less than this.
_BYTES_PER_THREAD = 3 << 19
_FLOPS_PER_THREAD = 2e7

_local = threading.local()
_numba_pool_lock = threading.Lock()
_is_forked = False


def _after_fork() -> None:
    global _numba_pool_lock, _is_forked
    _numba_pool_lock, _is_forked = threading.Lock(), True
    _python_pool.cache_clear()
    _numba_pool_is_safe.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _numba_pool_is_safe() -> bool:
    """GNU OpenMP hangs in a forked child, whichever library started it in the parent."""
    numba.get_num_threads()  # Picks the layer.
    by_fork = multiprocessing.parent_process() and multiprocessing.get_start_method() != "spawn"
    return not ((_is_forked or by_fork) and numba.threading_layer() == "omp")


def stay_on_this_thread(stay: bool = True) -> bool:
    """For a thread that is one of many doing the same. Returns the earlier setting."""
    earlier, _local.is_one_of_many = getattr(_local, "is_one_of_many", False), stay
    return earlier


@cache
def _most_threads() -> int:
    """Threads beyond a container's quota are throttled, and hold up the others."""
    return sys.maxsize if "NUMBA_NUM_THREADS" in os.environ else cpu_quota()


def thread_budget() -> int:
    is_one_of_many = getattr(_local, "is_one_of_many", False)
    return 1 if is_one_of_many else min(int(numba.get_num_threads()), _most_threads())


def threads_for(*, nbytes: float = 0, flops: float = 0) -> int:
    """How many threads this much reading, or arithmetic, can keep busy."""
    most = int(nbytes / _BYTES_PER_THREAD + flops / _FLOPS_PER_THREAD)
    return 1 if most < 2 else min(most, thread_budget())


def launch(
    parallel: Callable[..., None], serial: Callable[..., None], pace: Pace, *args: Any
) -> None:
    """Run a parallel kernel, or else `serial`, which must give the same bits on one thread.

    The workqueue layer aborts on concurrent calls, so a caller that finds the pool busy does
    without it.
    """
    lock, began = _numba_pool_lock, time.perf_counter()
    if _numba_pool_is_safe() and pace.wants_threads() and lock.acquire(blocking=False):
        try:
            parallel(*args)
        finally:
            lock.release()
        pace.ran_on_threads(time.perf_counter() - began)
    else:
        serial(*args)
        pace.ran_alone(time.perf_counter() - began)


@cache
def _python_pool() -> futures.Executor:
    """For BLAS and transforms. Its threads sleep when idle, where BLAS's own would spin."""
    return futures.ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "pr-numba")


def share_out(task: Callable[[Sequence[Any]], T], items: Sequence[Any], threads: int) -> list[T]:
    """Deal the items to the threads, and call `task` once a thread with its hand."""
    hands = [items[first::threads] for first in range(min(threads, len(items)))]

    def quietly(hand: Sequence[Any]) -> T:
        with np.errstate(all="ignore"):  # Callers check results; the setting is per thread.
            return task(hand)

    others = []
    for hand in hands[1:]:
        try:
            others.append(_python_pool().submit(quietly, hand))
        except RuntimeError:  # The main script has ended, and Python starts no more threads.
            break
    own = [quietly(hand) for hand in (hands[0], *hands[1 + len(others) :])]
    return [own[0], *(future.result() for future in others), *own[1:]]


def for_each(task: Callable[[Any], object], items: Sequence[Any], threads: int) -> None:
    share_out(lambda hand: [task(item) for item in hand], items, threads)
