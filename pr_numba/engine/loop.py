"""The one loop and the one stopping rule. Numba compiles them if it can, or Python runs them."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol

import numba
import numpy as np

from pr_numba.arrays import Array
from pr_numba.kernels.passes import CompiledPass
from pr_numba.runtime.jit import kernel

RUNNING, EXACT, STATIONARY, MAX_ITER, MAX_TIME, DIVERGED, STOPPED = range(7)

_BLOW_UP = 1e120
_STILL_ITERATIONS = 2


class State(Protocol):
    """A method at work: a named tuple of arrays and passes, whose two methods are `portable`.

    Signals are the real views of rows, and `live` lists those that have not ended.
    """

    def evaluate(self, live: Array) -> tuple[Array, Array]:
        """The iterates x, and their residuals."""

    def step(self, live: Array) -> None: ...


class Progress(NamedTuple):
    """Of each signal, but for `live`, whose first entries list the signals still running."""

    live: Array
    last_x: Array  # The last that was finite.
    residual: Array
    verdict: Array
    n_iter: Array
    most_iter: Array
    still: Array  # For how many iterations in a row it has not moved.
    goal: float
    # The relative step that counts as none: so much of the residual, and what rounding explains.
    settle: float
    rounding: float


@kernel
def judge(x: Array, residual: Array, progress: Progress, count: int, is_step: bool) -> int:
    """Give each live signal a verdict, and return how many are left."""
    left = 0
    for k in progress.live[:count]:
        new, last, moved, size = x[k], progress.last_x[k], 0.0, 0.0
        for j in range(len(new)):
            moved += (new[j] - last[j]) * (new[j] - last[j])
            size += new[j] * new[j]
        least = progress.settle * min(residual[k], 1.0) + progress.rounding
        progress.still[k] = (
            progress.still[k] + 1 if is_step and moved <= size * least * least else 0
        )
        progress.n_iter[k] += is_step
        progress.residual[k] = residual[k]
        if not (residual[k] < _BLOW_UP and math.isfinite(size)):
            progress.verdict[k] = DIVERGED
            continue
        for j in range(len(new)):
            last[j] = new[j]
        if residual[k] <= progress.goal:
            progress.verdict[k] = EXACT
        elif progress.still[k] >= _STILL_ITERATIONS:
            progress.verdict[k] = STATIONARY
        elif progress.n_iter[k] >= progress.most_iter[k]:
            progress.verdict[k] = MAX_ITER
        else:
            progress.live[left] = k
            left += 1
    return left


def iterate(state: State, progress: Progress, count: int, first: int, end: int) -> int:
    """Find and judge these iterates, of which number 0 is the start. Returns the signals left."""
    for iteration in range(first, end):
        live = progress.live[:count]
        if iteration:
            state.step(live)
        x, residual = state.evaluate(live)
        count = judge(x, residual, progress, count, iteration > 0)
        if not count:
            break
    return count


_compiled = kernel(iterate)
_entries: dict[Hashable, Callable[..., int]] = {}


def _types_of(part: Any) -> Any:
    """Enough to tell apart the types of states, far more quickly than Numba does."""
    if type(part) is np.ndarray:
        return part.dtype
    if isinstance(part, tuple) and type(part) is not CompiledPass:
        return type(part), *map(_types_of, part)
    if not isinstance(part, CompiledPass | int | float):
        raise TypeError
    return type(part)


def compiled_loop(state: State, progress: Progress) -> Callable[..., int] | None:
    """`iterate` as one compiled call; None if a part of the state runs only in Python."""
    try:
        key = _types_of(state)
    except TypeError:
        return None
    if key not in _entries:
        _entries[key] = _compiled.compile(tuple(map(numba.typeof, (state, progress, 0, 0, 0))))
    return _entries[key]
