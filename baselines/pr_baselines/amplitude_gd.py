"""Zhang, Zhou, Liang and Chi (2017), where it is called reshaped Wirtinger flow."""

from pr_baselines.descent import Iterates, descend
from pr_numba.arrays import Array
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import AMPLITUDE


def amplitude_gd(problem: FusedProblem, x: Array, *, step: float | None = None) -> Iterates:
    """Gradient descent on the amplitude loss, with no whitening."""
    return descend(problem, x, AMPLITUDE, step, 0.8)


METHOD = SimpleMethod(amplitude_gd, init="optimal", takes=ANYWHERE)
