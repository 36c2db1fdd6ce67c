"""A sensing matrix known only by its products: a SciPy or PyLops `LinearOperator`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from pr_numba.arrays import COMPLEX, REAL, Array, gaussian, spans
from pr_numba.checks import require_tall, rounding_of
from pr_numba.errors import InputError
from pr_numba.runtime.memory import require_memory
from pr_numba.sensing.base import Sensing, derived, require_used_columns
from pr_numba.sensing.whitening.factor import Factor, cholesky_factor, qr_factor, triangle
from pr_numba.sensing.whitening.iterative import ConjugateGradients
from pr_numba.sensing.whitening.simple import Whitener

_PROBES = 16
_VALUES_AT_ONCE = 1 << 21


class Operator(Sensing):
    kind = "operator"
    # Up to here a factor, at two products a column, is cheaper than conjugate gradients.
    most_to_factor = 1024

    def __init__(self, operator: Any, rounding: float = 0.0) -> None:
        """`rounding` is that of an operator inside this one, which its dtype does not show."""
        self._describe(operator)
        self.rounding = max(self.rounding, rounding)
        self._check_products()
        rng = np.random.default_rng(0xC01)
        samples = (
            self._transposed(gaussian(rng, (1, self.shape[0]), self.product_dtype))
            for _ in range(_PROBES)
        )
        estimate = np.sum([np.abs(sample[0]) ** 2 for sample in samples], axis=0) / (
            _PROBES * self.shape[0]
        )
        require_used_columns(estimate)
        # The estimate is rough, and worse than none unless the columns differ by more than it errs.
        is_even = estimate.std() < 1.5 * math.sqrt(2 / _PROBES) * estimate.mean()
        self.column_power = np.full_like(estimate, estimate.mean()) if is_even else estimate

    def _describe(self, operator: Any) -> None:
        self.operator, self.shape = operator, (int(operator.shape[0]), int(operator.shape[1]))
        require_tall(*self.shape)
        self.whitening_cost = 0.0 if self.shape[1] <= self.most_to_factor else math.inf
        dtype = np.dtype(getattr(operator, "dtype", None))
        self.rounding = self.pass_rounding = rounding_of(dtype)
        self.real_entries = dtype.kind != "c"
        self.signal_dtype = REAL if self.real_entries else COMPLEX

    def _check_products(self) -> None:
        """Set the field and the scale from what the operator does, and test its adjoint."""
        (n, d), rng = self.shape, np.random.default_rng(0xAD701)
        z = self._probe("matvec", gaussian(rng, (d,), self.signal_dtype), n)
        if z.dtype.kind == "c":  # Whatever its dtype claims.
            self.real_entries, self.signal_dtype = False, COMPLEX
        self.rounding = self.pass_rounding = max(self.rounding, rounding_of(z.dtype))
        self.scale = extreme_scale(float(np.abs(z).max()))
        x = gaussian(rng, (d,), self.signal_dtype)
        z = self._probe("matvec", x, n) / self.scale
        # Partly along A x, so that an adjoint that is only misscaled shows at any size.
        w = z / (np.linalg.norm(z) / n**0.5 or 1.0) + gaussian(rng, (n,), self.signal_dtype)
        left, right = np.vdot(w, z), np.vdot(self._probe("rmatvec", w, d) / self.scale, x)
        if abs(left - right) > max(1e-9, 100 * self.rounding) * abs(left):
            raise InputError(
                f"A's rmatvec is not the adjoint of its matvec: <w, A x> is {left:.6g} but "
                f"<Aᴴ w, x> is {right:.6g}; check its conjugation and its scale"
            )

    def _probe(self, name: str, vector: Array, length: int) -> Array:
        try:
            product = np.asarray(getattr(self.operator, name)(vector.copy()))
        except (NotImplementedError, AttributeError) as error:
            raise InputError(f"A has no {name}; an operator needs its adjoint too") from error
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"A's {name} does not fit its shape {self.shape}: {error}") from error
        if product.size != length:
            raise InputError(f"A has shape {self.shape}, but its {name} gave {product.size} values")
        if not np.isfinite(product).all():
            raise InputError(f"A's {name} gave NaN or infinity; every entry of A must be finite")
        return product.ravel()

    def _apply(self, product: Callable[[Array], Any], vectors: Array) -> Array:
        """Vector by vector, the one form that every operator takes; and a real one, in parts."""
        if self.real_entries and vectors.dtype.kind == "c":
            return self._apply(product, vectors.real) + 1j * self._apply(product, vectors.imag)
        dtype = REAL if self.real_entries else COMPLEX
        result = np.array([np.ravel(product(vector.astype(dtype))) for vector in vectors], dtype)
        return result if self.scale == 1 else result / self.scale

    def _transposed(self, z: Array) -> Array:
        return self._apply(self.operator.rmatvec, z)

    def forward(self, x: Array) -> Array:
        return self._apply(self.operator.matvec, x)

    def adjoint(self, z: Array) -> Array:
        return self.as_signal(self._transposed(z))

    def take(self, rows: Array, scales: Array | None = None) -> Sensing:
        whole, factors = self.operator, 1.0 if scales is None else scales

        def spread(z: Array) -> Any:
            full = np.zeros(len(rows), z.dtype)
            full[rows] = z.ravel() * factors
            return whole.rmatvec(full)

        shape, dtype = (int(rows.sum()), self.shape[1]), REAL if self.real_entries else COMPLEX
        part = LinearOperator(
            shape, lambda x: np.ravel(whole.matvec(x))[rows] * factors, spread, dtype=dtype
        )
        return Operator(part, self.rounding).with_signal(self.signal_dtype)

    def _column_blocks(self) -> list[slice]:
        return spans(self.shape[1], _VALUES_AT_ONCE // self.shape[0])

    def _apply_gram(self, x: Array) -> Array:
        return self.adjoint(self.forward(x)) / self.shape[0]

    def gram(self) -> Array:
        identity = np.eye(self.shape[1], dtype=self.signal_dtype)
        return np.vstack([self._apply_gram(identity[block]) for block in self._column_blocks()]).T

    @derived
    def whitener(self) -> Whitener:
        n, d = self.shape
        if d > self.most_to_factor:
            return ConjugateGradients(
                self._apply_gram, self.column_power, self.signal_dtype, self.rounding
            )
        if factor := cholesky_factor(self.gram()):
            return factor
        require_memory(48.0 * n * d, "whitening an ill-conditioned operator", "precondition it")
        columns = self.forward(np.eye(d, dtype=self.signal_dtype)).T
        parts = (
            [columns]
            if columns.dtype == self.signal_dtype
            else [np.vstack([columns.real, columns.imag])]
        )
        return qr_factor(triangle(parts), n, self.rounding)

    @derived
    def leverages(self) -> Array:
        """Exact from a factor. Otherwise estimated, which moves no fixed point of BWGD-DS."""
        n, whitener, total = self.shape[0], self.whitener(), np.zeros(self.shape[0])
        if isinstance(whitener, Factor):
            for block in self._column_blocks():
                total += np.sum(np.abs(self.forward(whitener.inverse[block].conj())) ** 2, axis=0)
            return total
        rng = np.random.default_rng(0x1E7)
        for _ in range(_PROBES):
            noise = gaussian(rng, (1, n), self.product_dtype)
            total += np.abs(self.forward(whitener.solve(self.adjoint(noise)))[0]) ** 2
        return total * (self.shape[1] / total.mean())


def extreme_scale(largest: float) -> float:
    """The power of two to divide by, where squares of entries this large would be unsafe."""
    return 1.0 if 1e-8 < largest < 1e8 or not largest else math.ldexp(1.0, math.frexp(largest)[1])
