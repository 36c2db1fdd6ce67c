"""The test that the loop makes after every iteration, compiled because small solves feel it."""

import math

from pr_numba.arrays import Array
from pr_numba.runtime.jit import kernel

RUNNING, EXACT, STATIONARY, MAX_ITER, MAX_TIME, DIVERGED, STOPPED = range(7)

_BLOW_UP = 1e120
_STILL_ITERATIONS = 2


@kernel
def judge(
    x: Array,
    residual: Array,
    limits: tuple[float, float, float],
    counted: bool,
    last_x: Array,
    counters: Array,
    verdicts: Array,
) -> int:
    """Give each signal a verdict, and return how many have ended.

    `limits` are the tolerance, the step that counts as none (relative to the residual), and the
    step that rounding alone explains. A row of `counters` holds the iterations done, the most
    allowed, and the length of the current run of still iterations. `last_x` takes every finite x.
    """
    tol, settle, rounding = limits
    ended = 0
    for k in range(x.shape[0]):
        moved = size = 0.0
        for j in range(x.shape[1]):
            moved += (x[k, j] - last_x[k, j]) ** 2
            size += x[k, j] ** 2
        counters[k, 0] += counted
        still = counted and moved <= size * (settle * min(residual[k], 1.0) + rounding) ** 2
        counters[k, 2] = counters[k, 2] + 1 if still else 0
        if not (residual[k] < _BLOW_UP and math.isfinite(size)):
            verdicts[k] = DIVERGED
        else:
            for j in range(x.shape[1]):
                last_x[k, j] = x[k, j]
            if residual[k] <= tol:
                verdicts[k] = EXACT
            elif counters[k, 2] >= _STILL_ITERATIONS:
                verdicts[k] = STATIONARY
            else:
                verdicts[k] = MAX_ITER if counters[k, 0] >= counters[k, 1] else RUNNING
        ended += verdicts[k] != RUNNING
    return ended
