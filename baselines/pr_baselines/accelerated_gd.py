"""Maunu and Molina-Fructuoso (2024), acceleration in Gaussian phase retrieval."""

from typing import NamedTuple

import numpy as np

from pr_baselines.descent import Flow, Losses, fitted_length, flow_method, flow_walk
from pr_baselines.wf import intensity_factor
from pr_numba.arrays import REAL, Array
from pr_numba.checks import require_choice, require_number
from pr_numba.engine.method import Task
from pr_numba.engine.refinement import Walk
from pr_numba.kernels.plumbing import read, table_of, write
from pr_numba.runtime.jit import kernel, portable
from pr_numba.sensing.conditioning import mean_square

_WARM_UP, _CUT = 20, 0.7


class Course(NamedTuple):
    length: float
    least_loss: float
    passes: float
    is_at_best: float


class Momentum(NamedTuple):
    velocity: Array
    best: Array
    course: Array  # Of `Course`.
    momentum: float
    is_nesterov: bool
    is_complex: bool


class Accelerated(NamedTuple):
    walk: Walk
    state: Momentum

    @portable
    def evaluate(self, live: Array) -> tuple[Array, Array]:
        walk = self.walk
        found = walk.evaluate(live)
        if _retreats(self.state, walk.x[0], walk.rounded.means[0], walk.move[0]):
            found = walk.evaluate(live)
        return found

    @portable
    def step(self, live: Array) -> None:
        walk = self.walk
        _accelerate(self.state, walk.x[0], walk.pull[0], walk.rounded.means[0], walk.move[0])


@kernel
def _retreats(state: Momentum, x: Array, means: Array, move: Array) -> bool:
    """Where the loss doubles, the step was too long: it is cut, from the best point so far."""
    course = read(Course, state.course)
    if read(Losses, means).intensity_misfit <= 2 * course.least_loss or course.is_at_best:
        return False
    for j in range(len(x)):
        move[j], state.velocity[j] = state.best[j] - x[j], 0.0
    write(state.course, Course(_CUT * course.length, course.least_loss, course.passes + 1, 1.0))
    return True


@kernel
def _accelerate(state: Momentum, x: Array, pull: Array, means: Array, move: Array) -> None:
    course, loss = read(Course, state.course), read(Losses, means).intensity_misfit
    warmth = min(1.0, course.passes / _WARM_UP)
    length, kept = course.length * (1 + warmth * state.is_complex), state.momentum * warmth
    for j in range(len(x)):
        state.best[j] = x[j] if loss < course.least_loss else state.best[j]
        state.velocity[j] = kept * state.velocity[j] + length * pull[j]
        # Nesterov's method is written in its look-ahead points, where the gradient is taken.
        move[j] = (
            kept * state.velocity[j] + length * pull[j] if state.is_nesterov else state.velocity[j]
        )
    write(state.course, Course(course.length, min(loss, course.least_loss), course.passes + 1, 0.0))


def accelerated_gd(
    task: Task, *, variant: str = "nesterov", step: float = 0.1, momentum: float = 0.75
) -> Accelerated:
    """Wirtinger Flow with momentum, Nesterov's or the heavy ball's.

    The momentum builds up, so as not to carry the start out of its basin.
    """
    require_choice("variant", variant, ("nesterov", "heavy-ball"))
    require_number("step", step)
    require_number("momentum", momentum, 0, 1, closed=True)
    sensing = task.batch.sensing
    walk = flow_walk(task, fitted_length(task), intensity_factor, table_of(Flow(0, 0, 0), 1))
    velocity, best = np.zeros((2, sensing.unknowns))
    course = np.array(Course(step / mean_square(sensing), np.inf, 0.0, 1.0))
    kind = variant == "nesterov", sensing.product_dtype != REAL
    return Accelerated(walk, Momentum(velocity, best, course, float(momentum), *kind))


METHOD = flow_method(accelerated_gd)
