"""Wang, Giannakis, Saad and Chen (2018), "Phase retrieval via reweighted amplitude flow"."""

from pr_baselines.descent import Iterates, fixed_steps
from pr_numba.arrays import Array
from pr_numba.kernels.rules import REWEIGHTED
from pr_numba.sensing.validation import require_number
from pr_numba.solvers.method import ANYWHERE
from pr_numba.solvers.problem import FusedProblem, SimpleMethod


def reweighted_amplitude_flow(
    problem: FusedProblem, x: Array, *, step: float | None = None, beta: float | None = None
) -> Iterates:
    """Reweighted Amplitude Flow: weighs each row by how sure its sign is."""
    usual_step, usual_beta = (2.0, 10.0) if problem.is_real else (6.0, 5.0)
    beta = usual_beta if beta is None else beta
    require_number("beta", beta, closed=True)
    return fixed_steps(problem, x, REWEIGHTED, usual_step if step is None else step, beta)


METHOD = SimpleMethod(reweighted_amplitude_flow, init="weighted", takes=ANYWHERE)
