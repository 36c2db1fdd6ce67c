"""Chen and Candès (2015), "Solving random quadratic systems of equations is nearly as easy..."."""

import numpy as np

from pr_baselines.descent import Iterates, follow
from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import AMPLITUDE, TRUNCATED_POISSON

_HIGHEST, _WORST_MISFIT = 5.0, 5.0


def truncated_wirtinger_flow(
    problem: FusedProblem, x: Array, *, step: float | None = None, lowest: float | None = None
) -> Iterates:
    """Truncated Wirtinger Flow: the Poisson likelihood, without the rows that pull too hard.

    The mean misfit that sets the cut is the previous iterate's, which saves a second pass.
    """
    if lowest is None:  # The paper's 0.3 leaves out too many complex rows.
        lowest = 0.3 if problem.is_real or step is not None else 0.1
    require_number("lowest", lowest, closed=True)
    means = problem.sweep(AMPLITUDE, x)[2]

    def gradient(at: Array) -> tuple[Array, float, Array]:
        nonlocal means
        size = float(np.linalg.norm(at)) * problem.mean_square**0.5 or 1.0
        cuts = lowest * size, _HIGHEST * size, _WORST_MISFIT * means[2] / size
        pull, residual, means = problem.sweep(TRUNCATED_POISSON, at, *cuts)
        return 2 * pull, residual, means

    return follow(problem, x, gradient, step, 0.2)


METHOD = SimpleMethod(truncated_wirtinger_flow, init="optimal", takes=ANYWHERE)
