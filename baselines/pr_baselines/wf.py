"""Candès, Li and Soltanolkotabi (2015), "Phase retrieval via Wirtinger flow"."""

from pr_baselines.descent import Iterates, descend
from pr_numba.arrays import Array
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import INTENSITY


def wirtinger_flow(problem: FusedProblem, x: Array, *, step: float | None = None) -> Iterates:
    """Wirtinger Flow: gradient descent on the intensity loss."""
    return descend(problem, x, INTENSITY, step, 0.1)


METHOD = SimpleMethod(wirtinger_flow, init="optimal", max_iter=20_000, takes=ANYWHERE)
