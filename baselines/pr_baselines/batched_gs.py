"""Gerchberg-Saxton for many signals at once, in plain NumPy: what labs write."""

from collections.abc import Callable

import numpy as np

from pr_numba.arrays import Array, gaussian


def batched_gerchberg_saxton(
    A: Array,
    y: Array,
    most: int,
    watch: Callable[[Array], bool] | None = None,
    power_steps: int = 26,
) -> Array:
    """x of shape (d, k) after `most` iterations, or once `watch(x)` is true.

    The start is a few power steps towards the spectral start, on the same pseudo-inverse.
    """
    inverse = np.linalg.pinv(A)
    weights = 1 - np.exp(-(y**2) / np.mean(y**2, axis=0)) - 0.35  # Shifted as far as is stable.
    x = gaussian(np.random.default_rng(0), (A.shape[1], y.shape[1]), A.dtype)
    for _ in range(power_steps):
        x = inverse @ (weights * (A @ x))
    for _ in range(most):
        z = A @ x
        z *= y / np.abs(z)
        x = inverse @ z
        if watch and watch(x):
            break
    return x
