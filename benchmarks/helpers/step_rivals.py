"""What the fused step is measured against: the NumPy step, and one read of the matrix."""

from typing import Any

import numba
import numpy as np

_STREAMS = 4
_RUN = 4096


def step_inputs(n: int, d: int, dtype: str) -> tuple[Any, ...]:
    """Even entries are nearly white, and the cost of a step does not depend on the values."""
    real, parts = np.finfo(dtype).dtype, 1 + (np.dtype(dtype).kind == "c")
    entries = np.random.default_rng(0).random((n + 2, parts * d), real)
    entries -= 0.5
    W, (u, truth) = entries[:n].view(dtype), entries[n:].view(dtype) / d**0.5
    return W, np.abs(W @ truth), np.vecdot(W, W).real.copy(), u, 0.1


def numpy_step(W: Any, y: Any, row_norms_sq: Any, u: Any, eps: float) -> Any:
    """The step as a careful NumPy user writes it: two gemv calls, and no copy of W."""
    z, floor = W @ u, eps * row_norms_sq
    z *= np.sqrt((y * y + floor) / ((z * z.conj()).real + floor))
    return (eps * u + (z.conj() @ W).conj() / len(y)) / (1 + eps)


@numba.njit(parallel=True, fastmath={"reassoc"})
def read_once(values: Any) -> float:
    """The sum of a flat array, read as distant streams, which is quicker than BLAS reads it."""
    runs = len(values) // (_STREAMS * _RUN)
    stride = runs * _RUN
    total = 0.0
    for run in numba.prange(runs):
        first = run * _RUN
        a, b = values[first : first + _RUN], values[first + stride : first + stride + _RUN]
        c, d = values[first + 2 * stride :], values[first + 3 * stride :]
        part = values[0] - values[0]
        for j in range(_RUN):
            part += a[j] + b[j] + c[j] + d[j]
        total += part
    for value in values[_STREAMS * stride :]:
        total += value
    return total
