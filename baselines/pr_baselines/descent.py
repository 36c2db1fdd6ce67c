"""Gradient descent on the fused pass, shared by the flows."""

from collections.abc import Iterator

from pr_numba.arrays import Array
from pr_numba.kernels.rules import INTENSITY
from pr_numba.sensing.validation import require_number
from pr_numba.solvers.problem import FusedProblem

Iterates = Iterator[tuple[Array, float]]


def fixed_steps(
    problem: FusedProblem, x: Array, rule: int, step: float, *params: float
) -> Iterates:
    require_number("step", step)
    while True:
        pull, residual, _ = problem.sweep(rule, x, *params)
        yield x, residual
        x = x + (step / problem.mean_square) * pull


def adaptive_steps(problem: FusedProblem, x: Array, rule: int, step: float) -> Iterates:
    """Lengthen the step while the loss falls; where it rises, go back and shorten it.

    A published constant holds for Gaussian matrices and large n. This finds about the best stable
    step on any matrix, from sums that the pass returns anyway.
    """
    loss = 1 if rule == INTENSITY else 0
    pull, residual, means = problem.sweep(rule, x)
    while True:
        yield x, residual
        for _ in range(60):
            trial = x + (step / problem.mean_square) * pull
            found = problem.sweep(rule, trial)
            if found[2][loss] <= means[loss]:
                x, (pull, residual, means) = trial, found
                step *= 1.1
                break
            step *= 0.5
        else:
            return
