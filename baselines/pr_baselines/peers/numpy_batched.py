"""The form of `numpy-lbfgs` for many complex signals, which share a pseudo-inverse and GEMM.

Per-signal L-BFGS costs more than it saves there, so it is alternating projections with momentum.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_STEP, _MOMENTUM = 2.2, 0.28
# The start's weights are centred on this, and its power steps have this momentum.
_SHIFT, _START_MOMENTUM = 0.68, 0.03
_POWER_STEPS = 14
# The residual under which single precision no longer holds the products.
_REFRESH = 1e-4


def solve(A: Array, y: Array, most: int, watch: Callable[..., bool] | None = None) -> Array:
    """x of shape (d, k) after `most` iterations, or once `watch(x)` is true."""
    narrow = A.astype(np.complex64)
    adjoint = narrow.conj().T
    inverse = np.linalg.inv(adjoint @ narrow) @ adjoint
    target = y.astype(np.float32)
    x = _start(narrow, inverse, target)
    z, move, inverse = narrow @ x, np.zeros_like(x), _STEP * inverse
    for count in range(most):
        if count:
            z += narrow @ move
        factor = np.abs(z)
        if z.dtype == narrow.dtype and _is_close(factor[:8], target[:8]):
            x, target = x.astype(complex), y
            factor = np.abs(z := A @ x)
        np.divide(target, factor, factor)
        factor -= 1
        move *= _MOMENTUM
        move += inverse @ np.multiply(z, factor, dtype=narrow.dtype, casting="same_kind")
        x += move
        if watch and watch(x):
            break
    return x


def _is_close(sizes: Array, y: Array) -> bool:
    """Whether three quarters of the signals are under the residual at which to refresh."""
    gaps = np.abs(sizes - y).sum(axis=0)
    return bool(np.mean(gaps < _REFRESH * y.sum(axis=0)) > 0.75)


def _start(narrow: Array, inverse: Array, y: Array) -> Array:
    """Power steps with momentum towards the spectral start of Gao and Xu."""
    power = np.mean(y * y, axis=0)
    weights = _SHIFT - np.exp(y * y / -power)
    noise = np.random.default_rng(0).standard_normal((len(inverse), 2 * y.shape[1]), np.float32)
    x = noise.view(np.complex64)
    last = np.zeros_like(x)
    for _ in range(_POWER_STEPS):
        z = narrow @ x
        z *= weights
        x, last = inverse @ z - _START_MOMENTUM * last, x
        shrink = 1 / np.linalg.norm(x, axis=0)
        x, last = x * shrink, last * shrink
    return np.asarray(x * np.sqrt(power / np.vdot(narrow, narrow).real * narrow.size))
