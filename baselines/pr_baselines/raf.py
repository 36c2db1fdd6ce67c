"""Wang, Giannakis, Saad and Chen (2018), "Phase retrieval via reweighted amplitude flow"."""

from pr_baselines.descent import Iterates, descend
from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import REWEIGHTED


def reweighted_amplitude_flow(
    problem: FusedProblem, x: Array, *, step: float | None = None, beta: float | None = None
) -> Iterates:
    """Reweighted Amplitude Flow: weighs each row by how sure its sign is."""
    if beta is None:  # With a fixed step, the paper's.
        beta = 10.0 if problem.is_real or step is None else 5.0
    require_number("beta", beta, closed=True)
    return descend(problem, x, REWEIGHTED, step, 2.0, beta)


METHOD = SimpleMethod(reweighted_amplitude_flow, init="optimal", takes=ANYWHERE)
