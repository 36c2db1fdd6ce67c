"""Gao, Sun, Wang and Xu (2020), "Perturbed amplitude flow for phase retrieval"."""

from pr_baselines.descent import Iterates, descend
from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import PERTURBED


def perturbed_amplitude_flow(
    problem: FusedProblem, x: Array, *, step: float | None = None, eps: float = 1.0
) -> Iterates:
    """Perturbed Amplitude Flow: descends (sqrt(|z|² + ε y²) − y sqrt(1 + ε))²."""
    require_number("eps", eps, closed=True)
    # The curvature at the signal falls as 1 / (1 + ε).
    return descend(problem, x, PERTURBED, step, 0.6 * (1 + eps), eps)


METHOD = SimpleMethod(perturbed_amplitude_flow, init="optimal", takes=ANYWHERE)
