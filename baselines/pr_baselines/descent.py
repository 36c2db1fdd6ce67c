"""Gradient descent on the fused pass, shared by the flows.

By default a flow fits the length of its start to y and takes Barzilai-Borwein steps, as in
PhasePack. With `step`, it is the published iteration: that fixed step, from the start as given.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.method import ANYWHERE, Method, Task
from pr_numba.engine.refinement import Walk, walk_from
from pr_numba.kernels.plumbing import read, table_of, write
from pr_numba.kernels.rules import Rule, Tile, power_of, row_rule, size_of
from pr_numba.runtime.jit import inline, kernel, portable
from pr_numba.sensing.conditioning import mean_square

# A step may raise the loss, up to this many times the worst of the last few.
_SLACK, _WINDOW = 2.0, 10
_CUT, _MOST_CUTS = 0.3, 40


class Flow(NamedTuple):
    """What a flow's factor may depend on, besides its own row."""

    constant: float
    norm: float  # ‖x‖, were A's entries of variance one.
    mean_change: float  # The last pass's mean of |y² − |z|²|.


class Losses(NamedTuple):
    misfit: float
    intensity_misfit: float
    change: float


def flow_rule(factor: Callable[[float, float, Flow], float]) -> Rule:
    """For `factor(|z|, y, flow)`, which multiplies a z that is not zero."""
    factor = inline(factor)

    def weigh(tile: Tile, flow: Flow) -> Losses:
        misfit = intensity_misfit = total_change = 0.0
        for i in range(len(tile.z)):
            size, y = size_of(tile.z[i]), tile.y[i]
            change = y * y - power_of(tile.z[i])
            tile.z[i] *= factor(size, y, flow) if size > 0.0 else 0.0
            misfit += (y - size) * (y - size)
            intensity_misfit, total_change = (
                intensity_misfit + change * change,
                total_change + abs(change),
            )
        return Losses(misfit, intensity_misfit, total_change)

    weigh.__module__, weigh.__name__ = factor.__module__, factor.__name__
    return row_rule(Flow, Losses)(weigh)


def fitted_length(task: Task) -> Array:
    """x scaled to fit y by least squares. A poor guess comes out short, which widens its basin."""
    sizes = np.abs(task.route.rounded.forward(task.x)[0]).astype(float)
    return task.x * (sizes @ task.batch.y[0] / (sizes @ sizes)) if sizes.any() else task.x


def flow_walk(task: Task, x: Array, rule: Rule, flow: Array) -> Walk:
    rows = task.route.exact.hold(task.batch.y, task.route.rounding > 0)
    return walk_from(x, task.route, rule, rows, task.tol, flow)


class Search(NamedTuple):
    """The last point that was accepted, and the step from it. Flows take one signal at a time."""

    x: Array
    pull: Array
    losses: Array  # The last few, the newest first.
    length: Array
    flow: Array
    mean_square: float
    is_adaptive: bool
    is_on_intensities: bool


class Descent(NamedTuple):
    walk: Walk
    search: Search

    @portable
    def evaluate(self, live: Array) -> tuple[Array, Array]:
        walk = self.walk
        for _ in range(_MOST_CUTS):
            found = walk.evaluate(live)
            if _accepts(self.search, walk.x[0], walk.pull[0], walk.rounded.means[0]):
                break
            self.step(live)
        return found

    @portable
    def step(self, live: Array) -> None:
        _aim(self.search, self.walk.x[0], self.walk.rounded.means[0], self.walk.move[0])


@kernel
def _aim(search: Search, x: Array, means: Array, move: Array) -> None:
    power = 0.0
    for j in range(len(x)):
        move[j] = search.length[0] * search.pull[j]
        power += (search.x[j] + move[j]) ** 2
    for j in range(len(x)):
        if x[j] != search.x[j]:  # Back from a trial that was refused.
            move[j] += search.x[j] - x[j]
    norm = math.sqrt(power * search.mean_square) or 1.0
    write(
        search.flow[0], Flow(read(Flow, search.flow[0]).constant, norm, read(Losses, means).change)
    )


@kernel
def _accepts(search: Search, x: Array, pull: Array, means: Array) -> bool:
    """The two steps of Barzilai and Borwein (1988), mixed as by Zhou, Gao and Dai (2006)."""
    seen, worst = read(Losses, means), 0.0
    loss = seen.intensity_misfit if search.is_on_intensities else seen.misfit
    for earlier in search.losses:
        worst = max(worst, earlier)
    if search.is_adaptive and worst and not loss <= _SLACK * worst:
        search.length[0] *= _CUT
        return False
    moved = curvature = changed = 0.0
    for j in range(len(x)):
        move, change = x[j] - search.x[j], search.pull[j] - pull[j]
        moved, curvature, changed = (
            moved + move * move,
            curvature + move * change,
            changed + change * change,
        )
        search.x[j], search.pull[j] = x[j], pull[j]
    if search.is_adaptive and worst:
        long, short = moved / curvature, curvature / changed
        mixed = short if 2 * short > long else long - short / 2
        search.length[0] = mixed if curvature > 0 else 1.5 * search.length[0]
    for place in range(_WINDOW - 1, -1, -1):
        search.losses[place] = search.losses[place - 1] if place else loss
    return True


def descend(
    task: Task,
    rule: Rule,
    step: float | None,
    first: float,
    constant: float = 0.0,
    *,
    is_on_intensities: bool = False,
    mean_change: Callable[[Array], float] = lambda _: 0.0,
) -> Descent:
    """`first` is the step to try before any curvature is known."""
    if step is not None:
        require_number("step", step)
    x, power = fitted_length(task) if step is None else task.x, mean_square(task.batch.sensing)
    flow = table_of(Flow(constant, float(np.linalg.norm(x)) * power**0.5 or 1.0, mean_change(x)), 1)
    walk, length = flow_walk(task, x, rule, flow), np.array([(step or first) / power])
    last_x, last_pull = np.zeros((2, walk.x.shape[1]))
    return Descent(
        walk,
        Search(
            last_x,
            last_pull,
            np.zeros(_WINDOW),
            length,
            flow,
            power,
            step is None,
            is_on_intensities,
        ),
    )


def flow_method(function: Callable[..., tuple], max_iter: int = 10_000) -> Method:
    return Method(function, init="optimal", max_iter=max_iter, takes=ANYWHERE, is_batched=False)
