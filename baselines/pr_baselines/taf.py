"""Wang, Giannakis and Eldar (2018), truncated amplitude flow."""

from pr_baselines.descent import Iterates, descend
from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import TRUNCATED


def truncated_amplitude_flow(
    problem: FusedProblem, x: Array, *, step: float | None = None, gamma: float = 0.7
) -> Iterates:
    """Truncated Amplitude Flow: leaves out the rows whose sign is in doubt."""
    require_number("gamma", gamma)
    return descend(problem, x, TRUNCATED, step, 0.6, 1 / (1 + gamma))


METHOD = SimpleMethod(truncated_amplitude_flow, init="optimal", takes=ANYWHERE)
