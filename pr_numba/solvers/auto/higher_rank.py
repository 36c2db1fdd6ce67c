"""`auto` for a factor of rank above one: BWGD with conjugate directions, and restarts."""

from collections.abc import Iterator

import numpy as np

from pr_numba.arrays import Array, real_view
from pr_numba.checks import require_integer
from pr_numba.engine.batch import Batch
from pr_numba.engine.method import Policy
from pr_numba.engine.run import Outcome, Run
from pr_numba.kernels.recurrences import conjugate_step
from pr_numba.kernels.stopping import EXACT
from pr_numba.solvers.starts import compute_start


def _conjugate_bwgd(batch: Batch, x: Array) -> Iterator[tuple[Array, Array]]:
    rows, whitener = batch.sensing.bind(batch.y), batch.sensing.whitener
    vectors, scalars = np.zeros((1, 4, real_view(x).shape[1])), np.zeros((1, 2))
    while True:
        pull, residual = rows.pull(x)
        yield x, residual
        move = whitener.solve(pull)
        parts = real_view(move)
        conjugate_step(real_view(pull), parts.copy(), residual, vectors, scalars, parts)
        x = x + move


def auto(run: Run, batch: Batch, init: str | Array, *, restarts: int = 6) -> Outcome:
    """Restart from random factors until the fit is exact, or the same depth is reached twice."""
    require_integer("restarts", restarts)
    run.controls.timed("setup", lambda: batch.sensing.whitener)

    def attempt(first: str | Array) -> Outcome:
        if isinstance(first, str):
            first = run.controls.timed("start", compute_start, first, batch, whiten=True)
        found = run.drive(
            _conjugate_bwgd, batch, np.asarray(first), goal=0.9 * run.tol, settle=1e-4
        )
        return run.verified(batch, found)

    best = attempt(init.replace("auto", "spectral") if isinstance(init, str) else init)
    for _ in range(restarts):
        if best.verdict[0] == EXACT or not run.can_continue(batch)[0]:
            break
        found = attempt("random")
        is_confirmed = abs(found.residual[0] / best.residual[0] - 1) < 1e-3
        best = found if found.residual[0] < best.residual[0] else best
        if is_confirmed:
            run.doubts[0] = False
            break
    return run.closed(batch, best)


METHOD = Policy(auto, whitens=True, max_iter=20_000, takes_rank=True)
