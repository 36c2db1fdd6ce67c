"""Amplitude least squares from a good guess: Newton's method, or conjugate gradients."""

from collections.abc import Iterator

import numpy as np

from pr_numba.arrays import Array, real_view
from pr_numba.engine.batch import Batch
from pr_numba.engine.route import Route
from pr_numba.kernels.recurrences import LENGTH, conjugate_step
from pr_numba.kernels.rules import INCREMENT
from pr_numba.sensing.base import REAL

# How far the residual may fall, in units of the passes' rounding, before A x is taken afresh.
_HEADROOM = 25


def finish(batch: Batch, x: Array, *, route: Route, tol: float) -> Iterator[tuple[Array, Array]]:
    """Reach double precision on single-precision passes.

    A pass multiplies only the latest move, and adds that to products kept in double precision, so
    its rounding shrinks with the move. What the early, long moves leave behind is wiped by one
    product with the true matrix.
    """
    exact, count = batch.sensing, len(x)
    drift = _HEADROOM * route.sensing.pass_rounding
    # With the signs fixed a real loss is quadratic, and one whitened step lands on its minimum.
    is_newton = route.whitener.is_exact and exact.product_dtype == REAL and batch.present.min() == 1
    s = batch.hold(
        x=x,
        move=x.copy(),
        rows=route.sensing.bind(batch.y, stateful=True),
        vectors=np.zeros((count, 4, real_view(x).shape[1])),
        scalars=np.zeros((count, 2)),
        trusted_to=np.full(count, drift if drift > tol else 0.0),
    )
    while True:
        s.pull, means = s.rows.sweep(INCREMENT, s.move)
        s.residual = np.sqrt(means[:, 0])
        # A residual under the drift is not to be believed, least of all one within tolerance.
        yield s.x, np.maximum(s.residual, s.trusted_to / _HEADROOM)
        s.move = route.whitener.solve(s.pull)
        if not is_newton:
            move = real_view(s.move)
            conjugate_step(real_view(s.pull), move.copy(), s.residual, s.vectors, s.scalars, move)
        stale = s.residual < s.trusted_to
        if stale.any():
            s.rows.anchor(stale, s.x[stale], exact)
            s.scalars[stale, LENGTH] = 0.0
            again = drift * np.maximum(s.residual[stale], s.trusted_to[stale] / _HEADROOM)
            s.trusted_to[stale] = np.where(again > tol, again, 0.0)
        s.x = s.x + s.move
