"""Judging a fit with no truth at hand."""

import numpy as np

from pr_numba.arrays import COMPLEX, Array, row_dots
from pr_numba.engine.batch import Batch
from pr_numba.sensing.balance import distinct_share, has_uneven_rows

# Measurements per real unknown, and the `unexplained` share that local minima stayed above on
# Gaussian problems. Noise at 10 dB gives about 0.2 (real) and 0.33 (complex).
_MINIMA = {
    "real": ([1.0, 1.5, 2.0, 3.0, 8.0], [0.0, 1e-3, 0.02, 0.25, 0.36]),
    "complex": ([1.0, 1.5, 2.0, 3.0, 4.0], [0.0, 5e-3, 0.06, 0.25, 0.5]),
}


def oversampling(batch: Batch) -> Array:
    """Distinct measurements present, per real unknown."""
    sensing = batch.sensing
    return batch.present * (distinct_share(sensing) * sensing.shape[0] / sensing.unknowns)


def flatness(y: Array) -> Array:
    """`mean(y)² / mean(y²)` of the values present: 2/π if A x is real Gaussian, π/4 if complex."""
    known = np.maximum(y, 0.0)
    return known.sum(axis=1) ** 2 / (row_dots(known, known) * (y >= 0).sum(axis=1))


def unexplained(batch: Batch, residual: Array) -> Array:
    """The share of y's variance that a fit misses, allowing for what any fit can absorb."""
    freedom = np.maximum(1 - 1 / oversampling(batch), 1e-3)
    return residual**2 / (np.maximum(1 - batch.flatness, 1e-12) * freedom)


def may_be_local_minimum(batch: Batch, residual: Array) -> Array:
    """False where the fit is better than local minima get, so that what is left is noise."""
    field = "complex" if batch.sensing.signal_dtype == COMPLEX else "real"
    return ~(unexplained(batch, residual) < np.interp(oversampling(batch), *_MINIMA[field]))


def is_surely_noise(batch: Batch, residual: Array) -> Array:
    """The levels above hold only where y is spread as it is under a Gaussian matrix.

    Counting noise lowers the flatness by up to 0.2. A common part in all rows raises it.
    """
    usual = np.pi / 4 if batch.sensing.product_dtype == COMPLEX else 2 / np.pi
    is_usual = np.abs(batch.flatness - usual + 0.065) < 0.135
    is_usual &= not has_uneven_rows(batch.sensing)
    return ~may_be_local_minimum(batch, residual * np.where(is_usual, 1, 10))
