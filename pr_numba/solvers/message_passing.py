"""Approximate message passing on the fused pass.

With an exact whitener this is VAMP (Rangan, Schniter and Fletcher; for phase retrieval, Metzler and
others). Without one it is GAMP (Rangan; Schniter and Rangan), which needs a Gaussian-like matrix.
docs/methods.md has the equations.
"""

from collections.abc import Iterator

import numpy as np

from pr_numba.arrays import Array, real_view
from pr_numba.engine.batch import Batch
from pr_numba.engine.route import Route
from pr_numba.kernels.recurrences import BELIEF, next_message
from pr_numba.kernels.rules import PARAMETERS, POSTERIOR
from pr_numba.sensing.whitening.factor import Factor
from pr_numba.solvers.starts import normalised

# The share of the measurements' power that a spectral start is taken to leave unexplained.
COLD = 0.7


def doubt_from(residual: Array) -> Array:
    """The `doubt` that suits a guess with this residual."""
    return np.clip(4 * residual**2, 1e-24, COLD)


def warm_start(batch: Batch, guess: Array) -> tuple[Array, Array]:
    """A user's guess, rescaled unless it already fits, and the `doubt` that it deserves."""
    scaled = normalised(batch, guess)
    as_given, rescaled = batch.residual(guess), batch.residual(scaled)
    is_kept = as_given < np.minimum(1.01 * rescaled, 0.5)
    return np.where(is_kept[:, None], guess, scaled), doubt_from(
        np.where(is_kept, as_given, rescaled)
    )


def pass_messages(
    batch: Batch,
    x: Array,
    *,
    route: Route,
    isotropic: bool,
    damping: float = 0.8,
    doubt: Array | float = COLD,
) -> Iterator[tuple[Array, Array]]:
    """Iterate from x, of whitened norm about one, under a Gaussian prior on the signal.

    The prior is `isotropic` in the user's coordinates, which takes an eigendecomposition and
    recovers from the fewest measurements; or else it is isotropic in whitened ones.
    """
    sensing, whitener = route
    n, d = sensing.shape
    # A complex row tells twice as much about a real signal.
    rows = n * sensing.product_dtype.itemsize // sensing.signal_dtype.itemsize
    shares, axes, u = np.full(1, 1.0 / d), None, x
    if isotropic and isinstance(whitener, Factor):
        values, axes = whitener.principal_axes()
        shares = values / values.sum()
        u = (x @ whitener.lower.conj() @ whitener.lower.T) @ axes.conj()
    power = 1.0 / batch.present
    params = np.zeros((len(x), PARAMETERS))
    params[:, 1] = np.sqrt((1 - doubt) * power)
    params[:, 3], params[:, 4] = doubt * power, whitener.is_exact
    vectors = np.zeros((len(x), 2, d), x.dtype)
    vectors[:, BELIEF] = u * params[:, 1:2]
    s = batch.hold(
        x=x,
        params=params,
        vectors=real_view(vectors),
        scalars=np.column_stack([power, np.zeros(len(x))]),
        rows=sensing.bind(batch.y, stateful=True),
    )
    prior = np.broadcast_to(shares * rows, d).repeat(sensing.unknowns // d)
    model = (d / rows, damping if whitener.is_exact else 0.0)
    while True:
        s.pull, s.means = s.rows.sweep(POSTERIOR, s.x, s.params)
        yield s.x, np.sqrt(s.means[:, 0])
        u = whitener.solve(s.pull) if axes is None else s.pull @ axes.conj()
        next_message(real_view(u), s.means, prior, model, s.vectors, s.scalars, s.params)
        s.x = u if axes is None else u @ axes.T
