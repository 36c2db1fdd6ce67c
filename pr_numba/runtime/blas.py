"""BLAS without its thread pools, whose spinning threads would fight Numba's.

During a solve each BLAS call runs on one thread. Large products are cut into tiles for a pool of
Python threads, which sleep when idle.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
import scipy.linalg  # noqa: F401  (Loads SciPy's BLAS before threadpoolctl looks for it.)
from threadpoolctl import ThreadpoolController

from pr_numba.arrays import Array, real_view, spans
from pr_numba.runtime.threads import stay_on_this_thread, thread_budget

T = TypeVar("T")
_FLOPS_PER_THREAD = 2e7


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limit:
    """The setting is global, so the first solve to enter saves it and the last restores it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.saved: list[int] = []

    def restore(self) -> None:
        for library, threads in zip(_libraries(), self.saved, strict=True):
            library.set_num_threads(threads)


_limit = _Limit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    limit = _limit
    with limit.lock:
        if limit.users == 0:
            limit.saved = [library.get_num_threads() for library in _libraries()]
            for library in _libraries():
                library.set_num_threads(1)
        limit.users += 1
    try:
        yield
    finally:
        with limit.lock:
            limit.users -= 1
            if limit.users == 0:
                limit.restore()


@contextmanager
def on_one_thread() -> Iterator[None]:
    """For a worker's task, since the other cores have workers of their own."""
    earlier = stay_on_this_thread()
    try:
        with one_blas_thread():
            yield
    finally:
        stay_on_this_thread(earlier)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "pr-numba")


def _after_fork() -> None:
    global _limit
    if _limit.users:  # Those solves run on threads that the child does not have.
        _limit.restore()
    _limit = _Limit()
    _pool.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def thread_count(flops: float) -> int:
    """How many threads this much arithmetic can keep busy."""
    most = int(flops / _FLOPS_PER_THREAD)
    return 1 if most < 2 else min(most, thread_budget())


def share_out(task: Callable[[Sequence[Any]], T], items: Sequence[Any], threads: int) -> list[T]:
    """Deal the items to the threads, and call `task` once a thread with its hand."""
    hands = [items[first::threads] for first in range(min(threads, len(items)))]

    def quietly(hand: Sequence[Any]) -> T:
        with np.errstate(all="ignore"):  # Callers check results; the setting is per thread.
            return task(hand)

    others = [_pool().submit(quietly, hand) for hand in hands[1:]]
    return [quietly(hands[0]), *(future.result() for future in others)]


def for_each(task: Callable[[Any], object], items: Sequence[Any], threads: int) -> None:
    share_out(lambda hand: [task(item) for item in hand], items, threads)


def real_gram(matrix: Array) -> Array:
    """`matrix.T @ matrix` at the cost of a symmetric product."""
    n, d = matrix.shape
    threads = thread_count(n * d * d)
    if threads == 1:
        return matrix.T @ matrix
    panels = spans(d, math.ceil(d / math.ceil(math.sqrt(2 * threads))))
    # Two blocks on the diagonal cost as much as one off it.
    jobs = [[(a, b)] for i, a in enumerate(panels) for b in panels[:i]]
    jobs += [[(a, a) for a in panels[pair]] for pair in spans(len(panels), 2)]
    result = np.empty((d, d), matrix.dtype)

    def fill(blocks: list[tuple[slice, slice]]) -> None:
        for a, b in blocks:
            result[a, b] = block = matrix[:, a].T @ matrix[:, b]
            result[b, a] = block.T

    for_each(fill, jobs, threads)
    return result


def gram(matrix: Array) -> Array:
    """`matrixᴴ @ matrix`. NumPy has no Hermitian product, but the real view costs the same."""
    parts = real_gram(real_view(matrix))
    if matrix.dtype.kind != "c":
        return parts
    result = np.empty((matrix.shape[1],) * 2, matrix.dtype)
    np.add(parts[::2, ::2], parts[1::2, 1::2], out=result.real)
    np.subtract(parts[::2, 1::2], parts[1::2, ::2], out=result.imag)
    return result
