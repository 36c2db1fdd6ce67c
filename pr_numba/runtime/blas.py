"""BLAS held to one thread during a solve, since its spinning threads would fight Numba's."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import scipy.linalg  # noqa: F401  (Loads SciPy's BLAS before threadpoolctl looks for it.)
from threadpoolctl import ThreadpoolController

from pr_numba.runtime.threads import stay_on_this_thread


class _Library(NamedTuple):
    get: Callable[[], int]
    set: Callable[[int], object]


@cache
def _libraries(per_thread: bool) -> list[_Library]:
    """Those whose limit belongs to the calling thread, or else to the process."""
    return [
        # Since threadpoolctl 3.8, the public setter ignores all threads but the first to use it.
        _Library(each.get_num_threads, getattr(each, "_real_set_num_threads", each.set_num_threads))
        for each in ThreadpoolController().select(user_api="blas").lib_controllers
        if per_thread
        == (each.internal_api == "mkl" or vars(each).get("threading_layer") == "openmp")
    ]


def _limit(per_thread: bool) -> list[tuple[_Library, int]]:
    saved = [
        (library, count) for library in _libraries(per_thread) if (count := library.get()) != 1
    ]
    for library, _ in saved:
        library.set(1)
    return saved


def _restore(saved: list[tuple[_Library, int]]) -> None:
    for library, count in saved:
        library.set(count)


class one_blas_thread:
    """Of a limit that the process shares, the first to enter saves it and the last restores it."""

    _lock = threading.Lock()
    _users = 0
    _shared: list[tuple[_Library, int]] = []  # noqa: RUF012

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                one_blas_thread._shared = _limit(per_thread=False)
            one_blas_thread._users += 1
        self._own, self._entered = _limit(per_thread=True), self._lock

    def __exit__(self, *_: Any) -> None:
        _restore(self._own)
        if self._entered is self._lock:  # Or else this is a fork, which has restored the limit.
            with self._lock:
                one_blas_thread._users -= 1
                if not self._users:
                    _restore(self._shared)

    @classmethod
    def _after_fork(cls) -> None:
        if cls._users:  # Those solves run on threads that the child does not have.
            _restore(cls._shared)
        cls._lock, cls._users = threading.Lock(), 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=one_blas_thread._after_fork)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """For a worker's task, since the other cores have workers of their own."""
    earlier = stay_on_this_thread()
    try:
        with one_blas_thread():
            yield
    finally:
        stay_on_this_thread(earlier)
