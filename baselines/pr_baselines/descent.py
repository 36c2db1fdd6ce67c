"""Gradient descent on the fused pass, shared by the flows.

By default a flow fits the length of its start to y and takes Barzilai-Borwein steps, as in
PhasePack. With `step`, it is the published iteration: that fixed step, from the start as given.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.plain_method import FusedProblem
from pr_numba.kernels.rules import INTENSITY

Iterates = Iterator[tuple[Array, float]]
# From a point: the pull, the residual, and the means of the rule's terms.
Gradient = Callable[[Array], tuple[Array, float, Array]]
# A step may raise the loss, up to this many times the worst of the last few.
_SLACK, _WINDOW = 2.0, 10
_CUT, _MOST_CUTS = 0.3, 40


def fitted_length(problem: FusedProblem, x: Array) -> Array:
    """x scaled to fit y by least squares. A poor guess comes out short, which widens its basin."""
    sizes = np.abs(problem.forward(x))
    return x * (sizes @ problem.y / (sizes @ sizes)) if sizes.any() else x


def descend(
    problem: FusedProblem, x: Array, rule: int, step: float | None, first: float, *params: float
) -> Iterates:
    """`first` is the step to try before any curvature is known."""
    loss = 1 if rule == INTENSITY else 0
    return follow(problem, x, lambda at: problem.sweep(rule, at, *params), step, first, loss)


def follow(
    problem: FusedProblem,
    x: Array,
    gradient: Gradient,
    step: float | None,
    first: float,
    loss: int = 0,
) -> Iterates:
    if step is None:
        return _adaptive(fitted_length(problem, x), gradient, first / problem.mean_square, loss)
    require_number("step", step)
    return _fixed(x, gradient, step / problem.mean_square)


def _fixed(x: Array, gradient: Gradient, step: float) -> Iterates:
    while True:
        pull, residual, _ = gradient(x)
        yield x, residual
        x = x + step * pull


def _adaptive(x: Array, gradient: Gradient, step: float, loss: int) -> Iterates:
    """The two steps of Barzilai and Borwein (1988), mixed as by Zhou, Gao and Dai (2006)."""
    pull, residual, means = gradient(x)
    losses = deque([means[loss]], _WINDOW)
    while True:
        yield x, residual
        last = pull
        for _ in range(_MOST_CUTS):
            move = step * last
            pull, residual, means = gradient(trial := x + move)
            if means[loss] <= _SLACK * max(losses):
                break
            step *= _CUT
        else:
            return
        x, change = trial, last - pull
        losses.append(means[loss])
        if (curvature := np.vdot(move, change).real) > 0:
            long = np.vdot(move, move).real / curvature
            short = curvature / np.vdot(change, change).real
            step = short if 2 * short > long else long - short / 2
        else:
            step *= 1.5
