"""What a Dask worker does with one block of rows.

No task changes its arguments, so Dask can replay any of them when a worker dies.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pr_numba.arrays import Array, row_dots
from pr_numba.kernels.products import squared_norms
from pr_numba.runtime.blas import gram, on_one_thread
from pr_numba.sensing.dense.matrix import Dense, require_finite
from pr_numba.sensing.passes import no_state
from pr_numba.sensing.whitening.factor import triangle

BINS = 512


class Held(NamedTuple):
    """What stays beside a block during a stage of a solve."""

    y: Array
    norms_sq: Array
    state: Array
    # The last task's small result, for `answer_of` to send on alone.
    answer: Any = None


def on_block(task: Callable[..., Any], block: Array, signal_dtype: Any, *args: Any) -> Any:
    """Dask gives each core a task of its own, so a task takes one thread."""
    with on_one_thread(), np.errstate(all="ignore"):
        return task(Dense.piece(block, signal_dtype), *args)


def _own(values: Array) -> Array:
    """An array off the wire may be read-only, for which Numba would compile again."""
    return np.require(values, None, ["C", "A", "W"])


def norms(piece: Dense, first_row: int) -> tuple[Array, Array]:
    rows, columns = squared_norms(piece.matrix)
    if not np.isfinite(columns).all():
        require_finite(piece.matrix, first_row)
    return rows, columns


def gram_share(piece: Dense) -> Array:
    return gram(piece.matrix)


def qr_share(piece: Dense) -> Array:
    return triangle(piece.double_blocks())


def leverages(piece: Dense, inverse: Array) -> Array:
    runs = np.array_split(piece.matrix, 1 + piece.matrix.size // (1 << 19))
    whitened = (run @ inverse.conj().T for run in runs)
    return np.concatenate([row_dots(run, run) for run in whitened]).astype(float)


def forward(piece: Dense, x: Array) -> Array:
    return piece.forward(_own(x))


def adjoint(piece: Dense, z: Array) -> Array:
    return piece.adjoint(z)


def bind(piece: Dense, y: Array, norms_sq: Array, stateful: bool) -> Held:
    dtype = piece.product_dtype
    return Held(y, norms_sq, np.zeros((*y.shape, 2), dtype) if stateful else no_state(dtype))


def sweep(piece: Dense, held: Held, rule: int, x: Array, params: Array) -> tuple[Array, Array]:
    return piece.sweep(_own(x), rule, _own(params), *map(_own, held[:3]))


def sweep_and_keep(piece: Dense, held: Held, *args: Any) -> Held:
    held = held._replace(state=held.state.copy())
    return held._replace(answer=sweep(piece, held, *args))


def answer_of(held: Held) -> Any:
    return held.answer


def anchor(piece: Dense, held: Held, signals: Array, x: Array) -> Held:
    state = held.state.copy()
    state[signals, :, 0] = forward(piece, x)
    return held._replace(state=state)


def select(_: Dense, held: Held, signals: Array) -> Held:
    state = held.state[signals] if held.state.size else held.state
    return Held(held.y[signals], held.norms_sq, state)


def measure(piece: Dense, held: Held, x: Array) -> Held:
    """The state is the squared misfits of the rows that are not zero; the answer, their sums."""
    squares = (np.abs(forward(piece, x)) - held.y) ** 2
    return held._replace(state=squares[:, held.norms_sq > 0], answer=squares.sum(axis=1))


def histogram(measured: Held, signals: Array, lows: Array, shift: int) -> list[tuple[Array, Any]]:
    """For each signal, counts in BINS bins of bit patterns; and the values there, if they are few.

    Floats that are not negative are in the same order as their bits.
    """
    found = []
    for squares, low in zip(measured.state[signals], lows, strict=True):
        bins = (np.abs(squares).view(np.int64) - low) >> shift
        inside = (bins >= 0) & (bins < BINS)
        values = squares[inside] if inside.sum() <= BINS else None
        found.append((np.bincount(bins[inside], minlength=BINS), values))
    return found
