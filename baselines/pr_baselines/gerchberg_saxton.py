"""Gerchberg and Saxton (1972), for a general matrix."""

from pr_baselines.descent import Iterates
from pr_numba.arrays import Array
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import AMPLITUDE


def gerchberg_saxton(problem: FusedProblem, x: Array) -> Iterates:
    """Alternating projections, x ← A⁺(y phase(A x)). These are the iterates of `bwgd`."""
    while True:
        pull, residual, _ = problem.sweep(AMPLITUDE, x)
        yield x, residual
        x = x + problem.solve_gram(pull)


METHOD = SimpleMethod(gerchberg_saxton, init="optimal", whitens=True, takes=ANYWHERE)
