"""Goldstein and Studer (2018); Bahmani and Romberg (2017)."""

import numpy as np

from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.plain_method import Iterates, OpenProblem, PlainMethod


def phasemax(problem: OpenProblem, x: Array, *, penalty: float = 30.0) -> Iterates:
    """PhaseMax: goes as far along the start as |A x| ≤ y allows. Convex, and solved by ADMM."""
    require_number("penalty", penalty)
    y, n = problem.y, problem.shape[0]
    z = problem.forward(x)
    # The start is the anchor in whitened coordinates, where its angle to the signal is smallest.
    push = x * (n**0.5 / (penalty * (np.linalg.norm(z) or 1.0)))
    excess, stride = np.zeros_like(z), 1.0
    while True:
        wanted = z + excess
        allowed = np.sign(wanted) * np.minimum(np.abs(wanted), y)
        drift, excess = z - allowed, wanted - allowed
        last, x = x, problem.solve_gram(problem.adjoint(allowed - excess) / n) + push
        z = problem.forward(x)
        violation = np.linalg.norm(drift) / n**0.5
        # On a linear programme x can rest while the multipliers drift. Skip ahead through that.
        if stride < 1e12 and np.linalg.norm(x - last) < 1e-4 * violation * np.linalg.norm(x):
            excess, stride = excess + stride * drift, 2 * stride
            continue
        stride = 1.0
        yield x, float(np.linalg.norm(np.abs(z) - y)) / n**0.5


METHOD = PlainMethod(phasemax, init="optimal", whitens=True)
