"""Chen and Candès (2015), "Solving random quadratic systems of equations is nearly as easy..."."""

import numpy as np

from pr_baselines.descent import Iterates
from pr_numba.arrays import Array
from pr_numba.kernels.rules import AMPLITUDE, TRUNCATED_POISSON
from pr_numba.sensing.validation import require_number
from pr_numba.solvers.method import ANYWHERE
from pr_numba.solvers.problem import FusedProblem, SimpleMethod

_LOWEST, _HIGHEST, _WORST_MISFIT = 0.3, 5.0, 5.0


def truncated_wirtinger_flow(problem: FusedProblem, x: Array, *, step: float = 0.2) -> Iterates:
    """Truncated Wirtinger Flow: the Poisson likelihood, without the rows that pull too hard.

    The mean misfit that sets the cut is the previous iterate's, which saves a second pass.
    """
    require_number("step", step)
    means = problem.sweep(AMPLITUDE, x)[2]
    while True:
        size = float(np.linalg.norm(x)) * problem.mean_square**0.5 or 1.0
        cuts = _LOWEST * size, _HIGHEST * size, _WORST_MISFIT * means[2] / size
        pull, residual, means = problem.sweep(TRUNCATED_POISSON, x, *cuts)
        yield x, residual
        x = x + (2 * step / problem.mean_square) * pull


METHOD = SimpleMethod(truncated_wirtinger_flow, init="truncated", takes=ANYWHERE)
