"""Fienup (1982), "Phase retrieval algorithms: a comparison"."""

from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array, real_view
from pr_numba.checks import require_number
from pr_numba.engine.method import Method, Task
from pr_numba.kernels.passes import Pass
from pr_numba.kernels.plumbing import table_of, write
from pr_numba.kernels.rules import Misfit, Tile, row_rule, size_of
from pr_numba.kernels.vectors import add_to, dot
from pr_numba.runtime.jit import kernel, portable


class Feedback(NamedTuple):
    beta: float
    memory: float  # Zero for a step of error reduction.


@row_rule(Feedback)
def input_output(tile: Tile, p: Feedback) -> Misfit:
    """The input is z, in A's range, and a part outside it that feeds back what does not fit."""
    misfit = 0.0
    for i in range(len(tile.z)):
        z, output = tile.z[i], tile.last[i]
        tile.kept[i] = outside = p.memory * (tile.kept[i] - p.beta * (output - z))
        size = size_of(z + outside)
        tile.last[i] = output = (z + outside) * (tile.y[i] / size if size > 0.0 else 0.0)
        tile.z[i] = output - z
        misfit += (size_of(z) - tile.y[i]) ** 2
    return Misfit(misfit)


class HybridInputOutput(NamedTuple):
    rows: Pass
    whitener: Pass
    x: Array
    pull: Array
    move: Array
    feedback: Array
    beta: float

    @portable
    def evaluate(self, live: Array) -> tuple[Array, Array]:
        self.rows.run(self.x, self.pull, live)
        return self.x, self.rows.residual

    @portable
    def step(self, live: Array) -> None:
        self.whitener.run(self.pull, self.move, live)
        add_to(self.x, self.move, live)
        _set_feedback(self.x, self.move, self.rows.residual, self.beta, self.feedback, live)


@kernel
def _set_feedback(
    x: Array, move: Array, residual: Array, beta: float, feedback: Array, live: Array
) -> None:
    for k in live:  # Fienup's cure for stagnation is a step of error reduction.
        is_stagnant = dot(move[k], move[k]) < (1e-7 * residual[k]) ** 2 * dot(x[k], x[k])
        write(feedback[k], Feedback(beta, 0.0 if is_stagnant else 1.0))


def hybrid_input_output(task: Task, *, beta: float = 0.7) -> HybridInputOutput:
    """Fienup's hybrid input-output, with the range of A in place of a support."""
    require_number("beta", beta, 0, 2)
    batch, route, x, _ = task
    feedback, (pull, move) = (
        table_of(Feedback(beta, 0.0), len(x)),
        np.empty((2, *real_view(x).shape)),
    )
    rows = route.exact.bind(input_output, route.exact.hold(batch.y, 2), len(x), feedback)
    whitener = route.whitener.bind(len(x), x.dtype)
    return HybridInputOutput(rows, whitener, real_view(x).copy(), pull, move, feedback, float(beta))


METHOD = Method(hybrid_input_output, init="optimal", whitens=True, may_round=False)
