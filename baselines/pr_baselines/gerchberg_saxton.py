"""Gerchberg and Saxton (1972), for a general matrix."""

from pr_numba.engine.method import ANYWHERE, Method, Task
from pr_numba.solvers.bwgd import Bwgd, bwgd


def gerchberg_saxton(task: Task) -> Bwgd:
    """Alternating projections, x ← A⁺(y phase(A x)). These are the iterates of `bwgd`."""
    return bwgd(task)


METHOD = Method(gerchberg_saxton, init="optimal", whitens=True, takes=ANYWHERE)
