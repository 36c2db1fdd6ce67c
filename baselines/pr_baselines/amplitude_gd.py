"""Zhang, Zhou, Liang and Chi (2017), where it is called reshaped Wirtinger flow."""

from pr_baselines.descent import Iterates, adaptive_steps, fixed_steps
from pr_numba.arrays import Array
from pr_numba.kernels.rules import AMPLITUDE
from pr_numba.solvers.method import ANYWHERE
from pr_numba.solvers.problem import FusedProblem, SimpleMethod


def amplitude_gd(problem: FusedProblem, x: Array, *, step: float | None = None) -> Iterates:
    """Gradient descent on the amplitude loss, with no whitening."""
    if step is None:
        return adaptive_steps(problem, x, AMPLITUDE, 0.8)
    return fixed_steps(problem, x, AMPLITUDE, step)


METHOD = SimpleMethod(amplitude_gd, takes=ANYWHERE)
