"""Timing that holds up on a noisy machine: rivals take turns, and only ratios are trusted."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping

# Long enough for one rival's spinning threads to go to sleep before the next starts.
_PAUSE = 0.15


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def interleaved(
    rivals: Mapping[str, Callable[[], object]],
    rounds: int = 5,
    turn: float = 0.1,
    warm_up: bool = True,
) -> dict[str, float]:
    """Each rival's median seconds a call. A turn lasts `turn` seconds, and at least one call."""
    for work in rivals.values() if warm_up else ():
        work()
    samples: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, work in rivals.items():
            time.sleep(_PAUSE)
            calls = [seconds_of(work)]
            while sum(calls) < turn:
                calls.append(seconds_of(work))
            samples[name].append(statistics.median(calls))
    return {name: statistics.median(values) for name, values in samples.items()}


def peak_bytes(work: Callable[[], object]) -> int:
    """The most that Python and NumPy hold at once during a call, above what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
