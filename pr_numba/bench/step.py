"""The fused step beside the two-gemv NumPy step, and beside one read of the matrix."""

import numpy as np

from pr_numba.arrays import Array, gaussian, real_view
from pr_numba.bench.timing import interleaved
from pr_numba.kernels import bwgd_ds_step
from pr_numba.kernels.bandwidth import read_once


def numpy_step(W: Array, y: Array, row_norms_sq: Array, u: Array, eps: float) -> Array:
    """The step as a careful NumPy user writes it: two gemv calls, and no copy of W."""
    z, floor = W @ u, eps * row_norms_sq
    z *= np.sqrt((y * y + floor) / ((z * z.conj()).real + floor))
    return (eps * u + (z.conj() @ W).conj() / len(y)) / (1 + eps)


def step_inputs(n: int, d: int, dtype: str) -> tuple[Array, Array, Array, Array, float]:
    """A Gaussian matrix is nearly white, and the cost of a step does not depend on the values."""
    rng = np.random.default_rng(0)
    W = gaussian(rng, (n, d), dtype).astype(dtype, copy=False)
    u, truth = (gaussian(rng, (2, d), dtype) / d**0.5).astype(dtype)
    return W, np.abs(W @ truth), np.vecdot(W, W).real.copy(), u, 0.1


def step_seconds(n: int, d: int, dtype: str, rounds: int) -> dict[str, float]:
    """Seconds for the "fused" step, the "numpy" step, and the quicker of two ways to "read" W."""
    inputs = W, _, _, u, _ = step_inputs(n, d, dtype)
    flat = real_view(W).ravel()
    seconds = interleaved(
        {
            "fused": lambda: bwgd_ds_step(*inputs),
            "read": lambda: read_once(flat),
            "numpy": lambda: numpy_step(*inputs),
            "gemv": lambda: W @ u,
        },
        rounds,
    )
    seconds["read"] = min(seconds["read"], seconds.pop("gemv"))
    return seconds
