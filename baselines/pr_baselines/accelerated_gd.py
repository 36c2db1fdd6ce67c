"""Maunu and Molina-Fructuoso (2024), acceleration in Gaussian phase retrieval."""

import itertools

from pr_baselines.descent import Iterates, fitted_length
from pr_numba.arrays import Array
from pr_numba.checks import require_choice, require_number
from pr_numba.engine.method import ANYWHERE
from pr_numba.engine.plain_method import FusedProblem, SimpleMethod
from pr_numba.kernels.rules import INTENSITY


def accelerated_gd(
    problem: FusedProblem,
    x: Array,
    *,
    variant: str = "nesterov",
    step: float = 0.1,
    momentum: float = 0.75,
) -> Iterates:
    """Wirtinger Flow with momentum, Nesterov's or the heavy ball's.

    The momentum builds up, so as not to carry the start out of its basin. Where the loss doubles,
    the step was too long: it is cut, from the best point so far.
    """
    require_choice("variant", variant, ("nesterov", "heavy-ball"))
    require_number("step", step)
    require_number("momentum", momentum, 0, 1, closed=True)
    x = fitted_length(problem, x)
    velocity, best, least = 0 * x, x, float("inf")
    for count in itertools.count():
        pull, residual, means = problem.sweep(INTENSITY, x)
        if not means[1] <= 2 * least and x is not best:
            x, velocity, step = best, 0 * x, 0.7 * step
            continue
        yield x, residual
        if means[1] < least:
            best, least = x, means[1]
        pull *= step * (1 if problem.is_real else 1 + min(1.0, count / 20)) / problem.mean_square
        kept = momentum * min(1.0, count / 20)
        velocity = kept * velocity + pull
        # Nesterov's method is written in its look-ahead points, where the gradient is taken.
        x = x + (kept * velocity + pull if variant == "nesterov" else velocity)


METHOD = SimpleMethod(accelerated_gd, init="optimal", takes=ANYWHERE)
