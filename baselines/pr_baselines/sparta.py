"""Wang, Zhang, Giannakis, Akçakaya and Chen (2018), sparse truncated amplitude flow."""

from typing import Any

import numpy as np

from pr_baselines.support import checked_sparsity, largest, start_on_support
from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.plain_method import Iterates, OpenProblem, PlainMethod


def _start(problem: OpenProblem, *, sparsity: int | None = None, **_: Any) -> Array:
    return start_on_support(problem, sparsity, 1.0 * (problem.y >= np.quantile(problem.y, 5 / 6)))


def sparta(
    problem: OpenProblem,
    x: Array,
    *,
    sparsity: int | None = None,
    step: float = 1.0,
    gamma: float = 0.7,
) -> Iterates:
    """SPARTA: truncated amplitude flow that keeps the `sparsity` largest entries."""
    require_number("step", step)
    require_number("gamma", gamma)
    count, y, n = checked_sparsity(problem, sparsity), problem.y, problem.shape[0]
    while True:
        size = np.abs(z := problem.forward(x))
        yield x, float(np.linalg.norm(size - y)) / n**0.5
        pull = problem.adjoint((size >= y / (1 + gamma)) * (y * np.sign(z) - z)) / n
        moved, x = x + step / problem.mean_square * pull, np.zeros_like(x)
        kept = largest(moved, count)
        x[kept] = moved[kept]


METHOD = PlainMethod(sparta, max_iter=1000, takes=("dense",), own_start=_start, is_sparse=True)
