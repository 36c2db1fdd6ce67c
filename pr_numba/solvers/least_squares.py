"""Amplitude least squares from a good guess: Newton's method, or conjugate gradients."""

from typing import NamedTuple

import numpy as np

from pr_numba.arrays import REAL, Array
from pr_numba.engine.batch import Batch
from pr_numba.engine.loop import EXACT
from pr_numba.engine.refinement import Walk, walk_from
from pr_numba.engine.route import Route
from pr_numba.engine.run import Outcome, Run, Stage
from pr_numba.kernels.passes import Pass
from pr_numba.kernels.rules import amplitude
from pr_numba.runtime.jit import kernel, portable

# A little under the tolerance, since the passes and the final check round differently.
_MARGIN = 0.9


class Conjugate(NamedTuple):
    """What conjugate gradients remember. The pulls are those at the last line's minimum."""

    to_trial: Array
    pull: Array
    whitened: Array
    direction: Array
    length: Array
    residual: Array


class LeastSquares(NamedTuple):
    walk: Walk
    whitener: Pass
    memory: Conjugate
    is_newton: bool

    @portable
    def evaluate(self, live: Array) -> tuple[Array, Array]:
        return self.walk.evaluate(live)

    @portable
    def step(self, live: Array) -> None:
        self.whitener.run(self.walk.pull, self.walk.move, live)
        if not self.is_newton:
            _conjugate_move(
                self.walk.pull, self.walk.rounded.residual, self.memory, self.walk.move, live
            )


@kernel
def _conjugate_move(
    pulls: Array, residual: Array, memory: Conjugate, moves: Array, live: Array
) -> None:
    """One pass an iteration: turn the whitened pull in `moves` into the move to the next trial.

    The pass at a trial point gives the curvature along the line to it. The minimum on that line,
    and the pull there, follow by interpolation, exactly so where the loss is quadratic. After a
    doubtful line comes a plain whitened step from the trial point.
    """
    for k in live:
        new, move, to_trial = pulls[k], moves[k], memory.to_trial[k]
        pull, whitened, direction = memory.pull[k], memory.whitened[k], memory.direction[k]
        slope = curvature = energy = turn = 0.0
        for j in range(len(new)):
            slope += pull[j] * to_trial[j]
            curvature += (pull[j] - new[j]) * to_trial[j]
            energy += pull[j] * whitened[j]
        is_sound = (
            slope > 0.0 and curvature > 0.1 * slope and residual[k] < 1.2 * memory.residual[k]
        )
        share = min(slope / curvature, 3.0) if is_sound else 1.0
        for j in range(len(new)):
            change = share * (new[j] - pull[j])
            pull[j] = new[j] + (share - 1.0) * (new[j] - pull[j])
            whitened[j] = move[j] + (share - 1.0) * (move[j] - whitened[j])
            turn += whitened[j] * change
        momentum = min(max(turn / energy, 0.0), 1.5) if is_sound else 0.0  # Polak-Ribière.
        length = min(max(share * memory.length[k], 0.1), 6.0) if is_sound else 1.0
        memory.length[k], memory.residual[k] = length, residual[k]
        for j in range(len(new)):
            direction[j] = whitened[j] + momentum * direction[j]
            move[j] = (share - 1.0) * to_trial[j] + length * direction[j]
            to_trial[j] = length * direction[j]


def least_squares(
    run: Run,
    batch: Batch,
    u: Array,
    route: Route,
    settle: float,
    budget: int | None = None,
    *,
    is_close: bool = True,
) -> Outcome:
    """The nearest minimum, from the route's coordinates. Returns signals, with true residuals."""
    goal, sensing = _MARGIN * run.tol, batch.sensing
    rows = route.exact.hold(batch.y, route.rounding > 0)
    walk = walk_from(u, route, amplitude, rows, goal, is_close=is_close)
    # With the signs fixed a real loss is quadratic, and one whitened step lands on its minimum.
    is_newton = route.whitener.is_exact and sensing.product_dtype == REAL and sensing.rank == 1
    memory = Conjugate(*np.zeros((4, *walk.x.shape)), *np.zeros((2, len(u))))
    state = LeastSquares(
        walk, route.whitener.bind(len(u), u.dtype), memory, bool(is_newton and batch.y.min() >= 0)
    )
    claimed = Stage(run, batch, u, goal, settle, budget, route.to_signal).drive(state)
    found = run.verified(batch, claimed._replace(x=route.to_signal(claimed.x)))
    if route.rounding and found.count(EXACT) < claimed.count(EXACT):  # The drift was underrated.
        short = (claimed.verdict == EXACT) & (found.verdict != EXACT)
        exact = route._replace(rounded=route.exact)
        found.put(short, least_squares(run, batch[short], claimed.x[short], exact, settle, budget))
    return found
