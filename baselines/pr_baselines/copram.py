"""Jagatap and Hegde (2019), compressive phase retrieval with alternating minimisation."""

import numpy as np

from pr_baselines.support import checked_sparsity, largest, start_on_support
from pr_numba.arrays import Array
from pr_numba.engine.plain_method import Iterates, OpenProblem, PlainMethod

_COSAMP_STEPS = 5


def _start(problem: OpenProblem, *, sparsity: int | None = None) -> Array:
    return start_on_support(problem, sparsity, problem.y**2)


def _cosamp(problem: OpenProblem, target: Array, x: Array, count: int) -> Array:
    """Needell and Tropp's steps towards the sparse solution of `A x = target`."""
    for _ in range(_COSAMP_STEPS):
        earlier = np.flatnonzero(x)
        merged = np.union1d(
            earlier, largest(problem.adjoint(target - problem.forward(x)), 2 * count)
        )
        columns, values = problem.A[:, merged], target
        if x.dtype != target.dtype:  # A real signal under complex rows.
            columns, values = (
                np.vstack([columns.real, columns.imag]),
                np.r_[target.real, target.imag],
            )
        solution, x = np.linalg.lstsq(columns, values)[0], np.zeros_like(x)
        kept = largest(solution, count)
        x[merged[kept]] = solution[kept]
        if np.array_equal(earlier, np.flatnonzero(x)):
            break
    return x


def copram(problem: OpenProblem, x: Array, *, sparsity: int | None = None) -> Iterates:
    """CoPRAM: fixes the phases, and solves for `sparsity` entries by CoSaMP."""
    count, y = checked_sparsity(problem, sparsity), problem.y
    while True:
        z = problem.forward(x)
        yield x, float(np.linalg.norm(np.abs(z) - y)) / len(y) ** 0.5
        x = _cosamp(problem, y * np.sign(z), x, count)


METHOD = PlainMethod(copram, max_iter=200, takes=("dense",), own_start=_start, is_sparse=True)
