"""Noticing when threads are slower than one thread, and resting them for a while.

OpenBLAS's threads spin for about 0.1 s after a product, such as the caller's own `A @ x`. With a
core taken, each parallel call waits milliseconds for the system's scheduler.
"""

import time
from collections.abc import Hashable
from functools import lru_cache

_SHORTEST_STALL = 1e-3
_REST_PER_STALL, _LONGEST_REST = 8, 0.05
# A pass over more than this outlasts a stall.
_MOST_BYTES = 1 << 25


class Pace:
    """How long one kernel takes on one shape of matrix."""

    _resume_at = 0.0

    def __init__(self, is_watched: bool) -> None:
        self._is_watched, self._needs_timing = is_watched, False
        self._alone: float | None = None

    def wants_threads(self) -> bool:
        if not self._is_watched:
            return True
        return not self._needs_timing and time.perf_counter() >= Pace._resume_at

    def ran_alone(self, seconds: float) -> None:
        # One slow reading, as when it compiled, must not hide stalls for good.
        self._alone, self._needs_timing = min(seconds, 1.1 * (self._alone or seconds)), False

    def ran_on_threads(self, seconds: float) -> None:
        if not self._is_watched or seconds < _SHORTEST_STALL:
            return
        if self._alone is None:
            self._needs_timing = True
        elif (stall := seconds - self._alone) > _SHORTEST_STALL:
            Pace._resume_at = time.perf_counter() + min(_REST_PER_STALL * stall, _LONGEST_REST)


@lru_cache(256)
def pace_of(work: Hashable, nbytes: int) -> Pace:
    return Pace(nbytes <= _MOST_BYTES)
