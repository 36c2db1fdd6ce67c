"""Double precision from passes with fewer digits, by iterative refinement.

A pass multiplies only the latest move, and adds that to products kept in double precision, so its
rounding shrinks with the move. What the early, long moves leave behind is wiped by a product with
the true matrix.
"""

from typing import Any, NamedTuple

import numpy as np

from pr_numba.arrays import Array, real_view
from pr_numba.engine.route import Route
from pr_numba.kernels.passes import NO_TABLE, Pass
from pr_numba.kernels.rules import Rule, keep_products
from pr_numba.kernels.vectors import add_to
from pr_numba.runtime.jit import kernel, portable
from pr_numba.sensing.base import SINGLE

# The products are taken afresh once the residual is within this many times their drift.
_HEADROOM = 8
# Under this share of the tolerance, the drift no longer matters.
_NEGLIGIBLE = 1 / 3
_UNKNOWN = np.inf


class Walk(NamedTuple):
    """Iterates x, and a rule's pass at each. Write `move`, and then call `evaluate`."""

    rounded: Pass
    exact: Pass
    x: Array
    move: Array
    pull: Array
    multiplied: Array
    drift: Array  # About how far the kept products are from `A x`.
    residual: Array  # Never under the drift, which would not be believable.
    stale: Array
    rounding: float
    tol: float

    @portable
    def evaluate(self, live: Array) -> tuple[Array, Array]:
        if not self.rounding:
            add_to(self.x, self.move, live)
            self.rounded.run(self.x, self.pull, live)
            return self.x, self.rounded.residual
        count = _find_stale(self.drift, self.residual, self.rounding, self.tol, live, self.stale)
        if count:
            self.exact.run(self.x, self.pull, self.stale[:count])
        self.rounded.run(self.move, self.pull, live)
        add_to(self.x, self.multiplied if self.multiplied.size else self.move, live)
        _believe(self.rounded.residual, self.drift, self.rounding, self.tol, live, self.residual)
        return self.x, self.residual


@kernel
def _find_stale(
    drift: Array, residual: Array, rounding: float, tol: float, live: Array, stale: Array
) -> int:
    count = 0
    for k in live:
        if drift[k] > _NEGLIGIBLE * tol and residual[k] <= _HEADROOM * drift[k]:
            stale[count], count, drift[k] = k, count + 1, rounding * residual[k]
    return count


@kernel
def _believe(
    found: Array, drift: Array, rounding: float, tol: float, live: Array, residual: Array
) -> None:
    for k in live:
        if drift[k] == _UNKNOWN:
            drift[k] = rounding * found[k]
        least = drift[k] / _NEGLIGIBLE if drift[k] > _NEGLIGIBLE * tol else 0.0
        residual[k] = least if found[k] < least else found[k]


def walk_from(
    x: Array,
    route: Route,
    rule: Rule,
    rows: Any,
    tol: float,
    parameters: Array = NO_TABLE,
    *,
    is_close: bool = False,
) -> Walk:
    """`rows` need memory if the route has rounding. A close start is multiplied exactly."""
    x, count, rounding = real_view(x), len(x), route.rounding
    at, move, pull, multiplied = np.zeros((4, *x.shape))
    (at if is_close else move)[:] = x
    if not (rounding and route.rounded.pass_rounding > SINGLE):
        multiplied = NO_TABLE
    rounded = route.rounded.bind(
        rule._replace(adds_up=rounding > 0), rows, count, parameters, multiplied
    )
    exact = route.exact.bind(keep_products, rows, count) if rounding else rounded
    drift, residual = np.empty((2, count))
    drift[:], residual[:] = _UNKNOWN if is_close else rounding, _UNKNOWN
    stale = np.empty(count, np.intp)
    return Walk(
        rounded, exact, at, move, pull, multiplied, drift, residual, stale, rounding, float(tol)
    )
