"""What a careful SciPy user writes: L-BFGS-B on the amplitude loss, from the optimal start."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, eigsh

Array = NDArray[Any]


def _adjoint(A: Array, z: Array, dtype: Any) -> Array:
    """With no conjugated copy of A."""
    g = (z.conj() @ A).conj()
    return g if g.dtype == dtype else g.real.copy()


def optimal_start(A: Array, y: Array, dtype: Any, rng: np.random.Generator) -> Array:
    n, d = A.shape
    t = y**2 / np.mean(y**2)
    weights = (t - 1) / (t + np.sqrt(n / d * (1 if dtype.kind == "c" else 2)) - 1)
    x = rng.standard_normal(d * dtype.itemsize // 8).view(dtype)
    if d > 2 and weights.any():
        matrix = LinearOperator(
            (d, d), lambda v: _adjoint(A, weights * (A @ v), dtype), dtype=dtype
        )
        # A loose tolerance and a short basis: a better start costs more than it saves.
        x = eigsh(matrix, k=1, which="LA", v0=x, tol=0.05, ncv=min(d, 12))[1][:, 0]
    return x * (np.linalg.norm(y) / np.linalg.norm(A @ x))


def minimise(
    A: Array, y: Array, x: Array, most: int, watch: Callable[[Array, float], bool] | None = None
) -> Array:
    """Up to `most` iterations, or until `watch(x, residual)` is true."""
    n = len(y)

    def loss(parts: Array) -> tuple[float, Array]:
        z = A @ parts.view(x.dtype)
        gap = np.abs(z) - y
        return gap @ gap / (2 * n), _adjoint(A, gap * np.sign(z), x.dtype).view(float) / n

    def callback(intermediate_result: Any) -> None:
        assert watch is not None
        if watch(intermediate_result.x.view(x.dtype), (2 * intermediate_result.fun) ** 0.5):
            raise StopIteration

    found = minimize(
        loss,
        x.view(float),
        jac=True,
        method="L-BFGS-B",
        callback=callback if watch else None,
        options={"maxiter": most, "maxfun": 10 * most, "ftol": 0.0, "gtol": 0.0},
    )
    return np.asarray(found.x).view(x.dtype)


def solve(A: Array, y: Array, most: int, watch: Callable[..., bool] | None = None) -> Array:
    return minimise(A, y, optimal_start(A, y, A.dtype, np.random.default_rng(0)), most, watch)
