"""Yuan and Wang (2017), "Phase retrieval via reweighted Wirtinger flow"."""

from pr_baselines.descent import Iterates, descend
from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import REWEIGHTED_INTENSITY


def reweighted_wirtinger_flow(
    problem: FusedProblem, x: Array, *, step: float | None = None, eta: float = 0.9
) -> Iterates:
    """Reweighted Wirtinger Flow: divides each row's pull by its misfit plus η."""
    require_number("eta", eta)
    return descend(problem, x, REWEIGHTED_INTENSITY, step, 0.3, eta)


METHOD = SimpleMethod(reweighted_wirtinger_flow, init="optimal", takes=ANYWHERE)
