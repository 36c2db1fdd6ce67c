"""Bures-Wasserstein gradient descent without smoothing (Maunu, Le Gouic and Rigollet, 2023)."""

from collections.abc import Iterator

from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.batch import Batch
from pr_numba.engine.method import ANYWHERE, Method


def bwgd(batch: Batch, x: Array, *, step: float = 1.0) -> Iterator[tuple[Array, Array]]:
    """BWGD with no smoothing: at step 1, Newton's method on the amplitude loss.

    Written as a correction to x, it has the whitened iteration's iterates without forming W.
    """
    require_number("step", step, 0, 2)
    s = batch.hold(x=x, rows=batch.sensing.bind(batch.y))
    while True:
        s.pull, residual = s.rows.pull(s.x)
        yield s.x, residual
        s.x = s.x + step * batch.sensing.whitener.solve(s.pull)


METHOD = Method(bwgd, whitens=True, takes=ANYWHERE, takes_rank=True)
