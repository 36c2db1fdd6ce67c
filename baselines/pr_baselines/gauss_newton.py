"""Gao and Xu (2017), "Phaseless recovery using the Gauss-Newton method"."""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, lstsq

from pr_numba.arrays import Array, real_view
from pr_numba.engine.plain_method import Iterates, OpenProblem, PlainMethod
from pr_numba.runtime.memory import require_memory
from pr_numba.runtime.threads import for_each
from pr_numba.sensing.dense.products import real_gram, row_tiles


def gauss_newton(problem: OpenProblem, x: Array) -> Iterates:
    """Gauss-Newton on the intensity residuals, at O(nd² + d³) a step.

    On the amplitude residuals it would have the iterates of `bwgd`.
    """
    A, y = problem.A, problem.y
    require_memory(2 * A.nbytes, "Gauss-Newton's Jacobian", "use method='auto'")
    scaled = np.empty_like(A)
    while True:
        z = problem.forward(x)
        size = np.abs(z)
        yield x, float(np.linalg.norm(size - y)) / len(y) ** 0.5
        _scale_rows(A, z.conj().astype(A.dtype), scaled)
        # |z|² moves by 2 Re(conj(z) A δ), and Re(a δ) is the real dot product of a with conj(δ).
        is_complex = x.dtype.kind == "c"
        normal = real_gram(real_view(scaled) if is_complex else np.ascontiguousarray(scaled.real))
        right = real_view(problem.adjoint(z * (y**2 - size**2) / 2).conj())
        if is_complex:  # The global phase is free, so pin it.
            phase = real_view((1j * x).conj()) / np.linalg.norm(x)
            normal += np.outer(phase * normal.diagonal().mean(), phase)
        if not np.isfinite(normal).all():
            yield x * np.nan, np.nan
        try:
            move = cho_solve(cho_factor(normal.T, check_finite=False), right, check_finite=False)
        except LinAlgError:
            move = lstsq(normal, right)[0]
        x = x + np.ascontiguousarray(move, np.float64).view(x.dtype).conj()


def _scale_rows(A: Array, factors: Array, out: Array) -> None:
    for_each(lambda rows: np.multiply(A[rows], factors[rows, None], out[rows]), *row_tiles(A, 8))


METHOD = PlainMethod(gauss_newton, init="optimal", max_iter=100, takes=("dense",))
