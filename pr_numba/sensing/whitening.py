"""Ways to apply the inverse of the Gram matrix `C = AᴴA / n`."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from scipy.linalg import get_lapack_funcs

from pr_numba.arrays import Array, read_only
from pr_numba.errors import InputError
from pr_numba.sensing.passes import gram_pass


class Whitener(Protocol):
    """Vectors are the rows of a (k, d) array."""

    # False where `solve` only approximates the inverse.
    is_exact: bool

    def solve(self, g: Array) -> Array:
        """`C⁻¹ g`."""

    def colour(self, u: Array) -> Array:
        """`L u`, for some `L` with `L Lᴴ ≈ C`."""


class Diagonal:
    def __init__(self, diagonal: Array | float, *, is_exact: bool = False) -> None:
        self.inverse, self.root, self.is_exact = 1.0 / diagonal, np.sqrt(diagonal), is_exact

    def solve(self, g: Array) -> Array:
        return g * self.inverse

    def colour(self, u: Array) -> Array:
        return u * self.root


class Factor:
    """`C = L Lᴴ`, with the inverse of L formed once so that applying it is an ordinary pass."""

    is_exact = True

    def __init__(self, lower: Array, *, by_qr: bool = False) -> None:
        self.lower, self.by_qr = lower, by_qr
        self._axes: tuple[Array, Array] | None = None
        upper_inverse, singular = get_lapack_funcs("trtri", (lower,))(lower.T)
        self.inverse = read_only(np.ascontiguousarray(upper_inverse.T))
        # The sum of the inverse eigenvalues of C with its diagonal scaled to one. Unlike the
        # condition number, it ignores the units of the columns, as rounding errors do.
        with np.errstate(all="ignore"):
            scaled = self.inverse * np.sqrt(np.vecdot(lower, lower).real)
            self.inflation = np.inf if singular else float(np.vdot(scaled, scaled).real)

    def solve(self, g: Array) -> Array:
        return gram_pass(self.inverse, g)

    def principal_axes(self) -> tuple[Array, Array]:
        """The eigenvalues of C, and as columns its eigenvectors scaled to whitened norm one."""
        if self._axes is None:
            # From Lᴴ L, so that the axes whiten as accurately as L does, whatever its condition.
            values, vectors = np.linalg.eigh(self.lower.conj().T @ self.lower)
            values = np.maximum(values.astype(np.float64), 1e-8 * float(values[-1]))
            self._axes = values, self.inverse.conj().T @ vectors
        return self._axes

    def colour(self, u: Array) -> Array:
        return (u.astype(self.lower.dtype) @ self.lower.T).astype(u.dtype)


def cholesky_factor(gram: Array) -> Factor | None:
    """The factor, or None where rounding in the Gram matrix has spoilt it. Overwrites `gram`."""
    upper, failed = get_lapack_funcs("potrf", (gram,))(gram.T, overwrite_a=True, clean=True)
    if failed:
        return None
    factor = Factor(upper.T)
    return factor if factor.inflation <= 3e3 + 30 * len(gram) else None


def triangle(blocks: Iterable[Array]) -> Array:
    """R of the QR factorisation of the stacked blocks, which are read one at a time."""
    upper: Any = None
    for block in blocks:
        upper = np.linalg.qr(block if upper is None else np.vstack([upper, block]), mode="r")
    return np.asarray(upper)


def qr_factor(upper: Array, n: int, rounding: float) -> Factor:
    """The factor from R, which never squares the condition number. Refuses a singular one."""
    factor = Factor(
        np.ascontiguousarray((upper * diagonal_phases(upper)).conj().T) / n**0.5, by_qr=True
    )
    smallest = min(max(1e-13, 8 * rounding), 1e-6)
    if not factor.inflation < smallest**-2:
        values = np.linalg.svd(upper / np.linalg.norm(upper, axis=0), compute_uv=False)
        d = len(upper)
        raise InputError(
            f"A is rank-deficient (rank {min(d - 1, int((values > smallest).sum()))}, with {d} "
            "columns), so part of the signal is never measured; remove the columns that depend on "
            "others, or add rows that tell them apart"
        )
    return factor


def diagonal_phases(upper: Array) -> Array:
    """A column of signs that makes the diagonal of R positive, as a Cholesky factor's is."""
    return np.where(upper.diagonal().real < 0, -1.0, 1.0)[:, None]
