"""Bures-Wasserstein gradient descent without smoothing (Maunu, Le Gouic and Rigollet, 2023)."""

from typing import NamedTuple

from pr_numba.arrays import Array
from pr_numba.checks import require_number
from pr_numba.engine.method import ANYWHERE, Method, Task
from pr_numba.engine.refinement import Walk, walk_from
from pr_numba.kernels.passes import Pass
from pr_numba.kernels.rules import amplitude
from pr_numba.kernels.vectors import scale
from pr_numba.runtime.jit import portable


class Bwgd(NamedTuple):
    """`x ← x + step C⁻¹ Aᴴ(y z / |z| − z) / n`: the whitened iteration, without forming W."""

    walk: Walk
    whitener: Pass
    length: float

    @portable
    def evaluate(self, live: Array) -> tuple[Array, Array]:
        return self.walk.evaluate(live)

    @portable
    def step(self, live: Array) -> None:
        self.whitener.run(self.walk.pull, self.walk.move, live)
        scale(self.walk.move, self.length, live)


def bwgd(task: Task, *, step: float = 1.0) -> Bwgd:
    """BWGD with no smoothing: at step 1, Newton's method on the amplitude loss."""
    require_number("step", step, 0, 2)
    batch, route, x, tol = task
    walk = walk_from(x, route, amplitude, route.exact.hold(batch.y, route.rounding > 0), tol)
    return Bwgd(walk, route.whitener.bind(len(x), x.dtype), float(step))


METHOD = Method(bwgd, whitens=True, takes=ANYWHERE, takes_rank=True)
