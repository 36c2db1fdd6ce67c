"""A sensing matrix held as an array."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pr_numba.arrays import Array, read_only, real_view, row_dots, spans
from pr_numba.checks import require_tall, rounding_of
from pr_numba.errors import InputError
from pr_numba.kernels.products import product, squared_norms
from pr_numba.runtime.blas import for_each, gram, share_out, thread_count
from pr_numba.runtime.memory import fits, require_memory
from pr_numba.sensing.balance import Balance, balance_rows, distinct_rows
from pr_numba.sensing.base import COMPLEX, REAL, Sensing, lazy, require_used_columns
from pr_numba.sensing.dense.packed import ROUNDING, Packed, packed
from pr_numba.sensing.passes import FEW_SIGNALS, dense_pass, row_tiles
from pr_numba.sensing.smoothing import DenseSmoothing
from pr_numba.sensing.whitening.factor import Factor, cholesky_factor, qr_factor, triangle

# Squares of entries in this range, and sums of them, are safe in single precision.
_SAFE_POWER = (2.0**-70, 2.0**70)
_OF_THE_ENTRIES = ("shape", "scale", "rounding", "real_entries", "row_power", "column_power")
_SMALLER_JOB = "use fewer rows or columns, or pass A as a Dask array"


class Dense(Sensing):
    kind = "dense"
    row_power: Array
    # What passes read in place of the matrix, in a `coarse` twin.
    _packed: Packed | None = None

    def __init__(self, values: Array) -> None:
        require_tall(*values.shape)
        self.shape = (values.shape[0], values.shape[1])
        self.rounding = rounding_of(values.dtype)
        self.real_entries = values.dtype.kind != "c" or not (
            values[0].imag.any() or values.imag.any()
        )
        self.signal_dtype = COMPLEX if values.dtype.kind == "c" else REAL
        self.matrix, self.scale = as_stored(values), 1.0
        self._measure()
        if not _SAFE_POWER[0] < self.column_power.max() < _SAFE_POWER[1]:
            self._rescale()
        require_used_columns(self.column_power)
        self.pass_rounding = rounding_of(self.matrix.dtype)

    @classmethod
    def piece(cls, values: Array, signal_dtype: np.dtype[Any]) -> Dense:
        """Some rows of a larger matrix, with no checks: good for products and passes alone."""
        piece = object.__new__(cls)
        piece.matrix, piece.shape = as_stored(values), (values.shape[0], values.shape[1])
        piece.real_entries, piece.signal_dtype = values.dtype.kind != "c", signal_dtype
        return piece

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, matrix=as_stored(state["matrix"]))

    def _measure(self) -> None:
        self.row_power, columns = squared_norms(self.matrix)
        self.column_power = columns / self.shape[0]

    def _rescale(self) -> None:
        """Bring extreme entries near one, by a power of two so that no digit changes."""
        parts = real_view(self.matrix)
        largest = max(float(parts.max()), -float(parts.min()))
        if not math.isfinite(largest):
            require_finite(self.matrix)
        require_memory(self.matrix.nbytes, "rescaling A", "scale it so that its entries are near 1")
        exponent = math.frexp(largest)[1] - 1
        self.matrix = read_only(np.ldexp(parts, -exponent).view(self.matrix.dtype))
        self.scale = math.ldexp(1.0, exponent)
        self._measure()

    def _variant(self, matrix: Array, signal_dtype: np.dtype[Any]) -> Dense:
        """The same entries in another form, with nothing derived from this form."""
        other = object.__new__(Dense)
        vars(other).update({name: vars(self)[name] for name in _OF_THE_ENTRIES})
        other.matrix, other.signal_dtype = read_only(matrix), signal_dtype
        other.pass_rounding = rounding_of(matrix.dtype)
        return other

    def derive(self, values: Array) -> Dense:
        """A matrix made from this one's rows, for the same signals in the same units."""
        other = Dense(values)
        other.scale *= self.scale
        other.rounding, other.real_entries = self.rounding, self.real_entries
        other.signal_dtype = self.signal_dtype
        return other

    def take(self, rows: Array) -> Dense:
        require_memory(self.matrix.nbytes * rows.mean(), "leaving out rows of A", _SMALLER_JOB)
        return self.derive(self.matrix[rows])

    def with_signal(self, dtype: np.dtype[Any]) -> Dense:
        return self if dtype == self.signal_dtype else self._other_field

    @lazy
    def _other_field(self) -> Dense:
        if self.signal_dtype == COMPLEX:
            return self._variant(
                as_stored(self.matrix.real) if self.real_entries else self.matrix, REAL
            )
        return self._variant(_converted(self.matrix, np.result_type(self.matrix, 1j)), COMPLEX)

    @lazy
    def _single_twin(self) -> Dense | None:
        dtype = np.dtype(np.complex64 if self.matrix.dtype.kind == "c" else np.float32)
        if dtype == self.matrix.dtype or self.column_power.min() < _SAFE_POWER[0]:
            return None
        if not fits(0.75 * self.matrix.nbytes):  # A memory-mapped matrix is then read in place.
            return None
        return self._variant(_converted(self.matrix, dtype), self.signal_dtype)

    @property
    def single(self) -> Dense:
        return self._single_twin or self

    @lazy
    def _packed_twin(self) -> Dense | None:
        if (copy := packed(self.matrix, self.column_power)) is None:
            return None
        twin = self._variant(self.matrix, self.signal_dtype)
        twin._packed, twin.pass_rounding = copy, ROUNDING
        return twin

    def coarse(self, signals: int) -> Dense:
        return (signals <= FEW_SIGNALS and self._packed_twin) or self.single

    @property
    def factored(self) -> Dense:
        best = self.single if self.single._cholesky else self
        _ = best.whitener
        return best

    def forward(self, x: Array) -> Array:
        if len(x) <= FEW_SIGNALS:
            products = [product(self.matrix, signal) for signal in x]
            return products[0] if len(x) == 1 else np.concatenate(products)
        x = x.astype(self.product_dtype, copy=False)
        z = np.empty((len(x), self.shape[0]), x.dtype)
        for_each(
            lambda rows: np.matmul(x, self.matrix[rows].astype(x.dtype, copy=False).T, z[:, rows]),
            *row_tiles(self.matrix, len(x)),
        )
        return z

    def adjoint(self, z: Array) -> Array:
        narrow = z.conj().astype(self.matrix.dtype, copy=False)

        def add_up(tiles: Sequence[slice]) -> Any:
            return sum(narrow[:, rows] @ self.matrix[rows] for rows in tiles)

        total = sum(share_out(add_up, *row_tiles(self.matrix, len(z))))
        return self.as_signal(np.conjugate(total, dtype=self.product_dtype))

    def sweep(
        self, x: Array, rule: int, params: Array, y: Array, norms_sq: Array, state: Array
    ) -> tuple[Array, Array]:
        if x.dtype != state.dtype:
            x = x.astype(state.dtype)
        if self._packed is None:
            out, sums = dense_pass(self.matrix, x, rule, params, y, norms_sq, state)
            return self.as_signal(out), sums
        entries, step = self._packed
        out, sums = dense_pass(entries, x * step, rule, params, y, norms_sq, state)
        return self.as_signal(out * step), sums

    def smoothing(self, y: Array, x: Array) -> DenseSmoothing:
        return DenseSmoothing(self, y, x)

    def gram(self) -> Array:
        d = self.shape[1]
        require_memory(5 * d * d * self.matrix.itemsize, "factoring A", "use fewer columns")
        result = gram(self.matrix)
        result *= 1.0 / self.shape[0]
        return result if self.signal_dtype == COMPLEX else np.ascontiguousarray(result.real)

    def double_blocks(self) -> Iterator[Array]:
        """Runs of rows in double precision, with the same Gram matrix as the whole."""
        for rows in spans(self.shape[0], max(4 * self.shape[1], 4096)):
            block = self.matrix[rows].astype(self.product_dtype, copy=False)
            yield block if block.dtype == self.signal_dtype else np.vstack([block.real, block.imag])

    @lazy
    def _cholesky(self) -> Factor | None:
        return cholesky_factor(self.gram())

    def make_whitener(self) -> Factor:
        return self._cholesky or qr_factor(
            triangle(self.double_blocks()), self.shape[0], self.rounding
        )

    @property
    def factor(self) -> Factor:
        assert isinstance(self.whitener, Factor)
        return self.whitener

    @lazy
    def whitened_adjoint(self) -> Array:
        """`Wᴴ = L⁻¹ Aᴴ`, of shape (d, n), at about the cost of a triangular product."""
        n, d = self.shape
        require_memory(self.matrix.nbytes, "the whitened matrix", "method='auto' never forms it")
        inverse, result = self.factor.inverse.conj(), np.empty((d, n), self.matrix.dtype)
        threads = thread_count(n * d * d)

        def fill(rows: slice) -> None:
            for panel in spans(d, max(64, d // 12)):
                block = inverse[panel, : panel.stop] @ self.matrix[rows, : panel.stop].T
                np.conjugate(block, out=result[panel, rows], casting="same_kind")

        for_each(fill, spans(n, min(2048, -(-n // threads))), threads)
        return read_only(result)

    def make_leverages(self) -> Array:
        return squared_norms(self.whitened_adjoint)[1]

    def rough_leverages(self) -> Array:
        """In single precision where that serves, and with no whitened matrix kept."""
        twin = self.factored
        inverse = twin.factor.inverse.conj().T
        leverages = np.empty(self.shape[0])

        def fill(rows: slice) -> None:
            white = twin.matrix[rows] @ inverse
            leverages[rows] = row_dots(white, white)

        for_each(fill, *row_tiles(twin.matrix, self.shape[1]))
        return leverages

    def count_distinct_rows(self) -> int:
        norms = np.sort(self.row_power)
        may_repeat = norms[0] == 0 or (norms[1:] == norms[:-1]).any()
        return len(distinct_rows(self)[1]) if may_repeat else self.shape[0]

    def make_balance(self) -> Balance | None:
        return balance_rows(self)


def stored_dtype(given: np.dtype[Any]) -> np.dtype[Any]:
    precision = np.float32 if given.kind in "fc" and rounding_of(given) > 1e-10 else np.float64
    return np.result_type(precision, 1j if given.kind == "c" else 1)


def as_stored(values: Array) -> Array:
    """The entries in a layout and a type that the kernels read, copied only if they must be."""
    dtype = stored_dtype(values.dtype)
    if values.dtype == dtype and values.flags.c_contiguous and values.flags.aligned:
        return read_only(values)
    return read_only(_converted(values, dtype))


def _converted(values: Array, dtype: np.dtype[Any]) -> Array:
    what = f"a copy of A as {dtype} in C order"
    require_memory(values.size * dtype.itemsize, what, f"store it that way, or {_SMALLER_JOB}")
    result = np.empty(values.shape, dtype)
    threads = thread_count(20 * values.size)
    tiles = spans(len(values), -(-len(values) // threads))
    for_each(lambda rows: np.copyto(result[rows], values[rows], "unsafe"), tiles, threads)
    return result


def require_finite(matrix: Array, first_row: int = 0) -> None:
    for rows in spans(len(matrix), 1024):
        for row, column in np.argwhere(~np.isfinite(matrix[rows]))[:1]:
            what = "NaN" if np.isnan(matrix[rows][row, column]) else "infinity"
            raise InputError(
                f"A holds {what}, first at A[{first_row + rows.start + row}, {column}]; every "
                "entry must be finite, so remove such rows from both A and y"
            )
