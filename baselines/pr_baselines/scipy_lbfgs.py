"""What a careful SciPy user writes: L-BFGS-B on the amplitude loss, from the optimal start."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, eigsh

from pr_baselines.threads import THREAD_SETTINGS, blas_threads
from pr_numba.arrays import Array, gaussian, real_view
from pr_numba.solvers.problem import FusedProblem, SimpleMethod


def _adjoint(A: Array, z: Array, dtype: Any) -> Array:
    """With no conjugated copy of A."""
    g = (z.conj() @ A).conj()
    return g if g.dtype == dtype else g.real.copy()


def optimal_start(A: Array, y: Array, dtype: Any, rng: np.random.Generator) -> Array:
    n, d = A.shape
    t = y**2 / np.mean(y**2)
    weights = (t - 1) / (t + np.sqrt(n / d * (1 if dtype.kind == "c" else 2)) - 1)
    x = gaussian(rng, (d,), dtype)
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
        return gap @ gap / (2 * n), real_view(_adjoint(A, gap * np.sign(z), x.dtype)) / n

    def callback(intermediate_result: Any) -> None:
        assert watch is not None
        if watch(intermediate_result.x.view(x.dtype), (2 * intermediate_result.fun) ** 0.5):
            raise StopIteration

    found = minimize(
        loss,
        real_view(x),
        jac=True,
        method="L-BFGS-B",
        callback=callback if watch else None,
        options={"maxiter": most, "maxfun": 10 * most, "ftol": 0.0, "gtol": 0.0},
    )
    return np.asarray(found.x).view(x.dtype)


def _start(problem: FusedProblem, *, threads: int | None = None) -> Array:
    with blas_threads(threads):
        return optimal_start(problem.A, problem.y, problem.dtype, problem.rng)


def scipy_lbfgs(problem: FusedProblem, x: Array, *, threads: int | None = None) -> None:
    """SciPy's L-BFGS-B on the amplitude loss, with none of our kernels."""
    with blas_threads(threads):
        minimise(problem.A, problem.y, x, 10**8, problem.report)


METHOD = SimpleMethod(
    scipy_lbfgs,
    init="optimal",
    own_start=_start,
    takes=("dense",),
    keeps_blas_threads=True,
    settings=THREAD_SETTINGS,
)
