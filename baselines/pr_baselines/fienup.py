"""Fienup (1982), "Phase retrieval algorithms: a comparison"."""

import numpy as np

from pr_baselines.descent import Iterates
from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod


def hybrid_input_output(problem: FusedProblem, x: Array, *, beta: float = 0.7) -> Iterates:
    """Fienup's hybrid input-output, with the range of A in place of a support."""
    require_number("beta", beta, 0, 2)
    y, n = problem.y, problem.shape[0]
    z = problem.forward(x)
    # The input is z, in the range of A, and a part outside it that feeds back what does not fit.
    outside = np.zeros_like(z)
    while True:
        output = y * np.sign(z + outside)
        last, x = x, problem.solve_gram(problem.adjoint(output) / n)
        z = problem.forward(x)
        residual = float(np.linalg.norm(np.abs(z) - y)) / n**0.5
        yield x, residual
        outside -= beta * (output - z)
        if np.linalg.norm(x - last) < 1e-7 * residual * np.linalg.norm(x):
            outside[:] = 0  # Fienup's cure for stagnation: a step of error reduction.


METHOD = SimpleMethod(hybrid_input_output, init="optimal", whitens=True)
