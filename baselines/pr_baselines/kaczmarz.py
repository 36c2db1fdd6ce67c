"""Wei (2015), "Solving systems of phaseless equations via Kaczmarz methods"."""

from pr_baselines.descent import Iterates
from pr_numba.arrays import Array
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.row_action import project_in_turn


def kaczmarz(problem: FusedProblem, x: Array) -> Iterates:
    """Randomised Kaczmarz: fits one row at a time. An iteration visits every row once."""
    while True:
        x = x.copy()
        order = problem.rng.permutation(problem.shape[0])
        misfit = project_in_turn(problem.A, problem.y, problem.sensing.row_power, order, x)
        # Each row's misfit is met on the way, so this runs a little behind the true residual.
        yield x, misfit**0.5


METHOD = SimpleMethod(kaczmarz, init="optimal", max_iter=1000, takes=("dense",))
