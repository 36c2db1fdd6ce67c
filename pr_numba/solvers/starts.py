"""First guesses. All but the random one are the top eigenvector of `Aᴴ diag(weights) A`."""

from collections.abc import Callable

import numpy as np

from pr_numba.arrays import Array, gaussian, row_dots
from pr_numba.engine.batch import Batch
from pr_numba.kernels.rules import WEIGHTED
from pr_numba.sensing.base import COMPLEX, Sensing
from pr_numba.sensing.lanczos import top_eigenvectors
from pr_numba.sensing.low_rank import Factors
from pr_numba.sensing.whitening.factor import Diagonal, Whitener


def _gao_xu(t: Array, sensing: Sensing) -> Array:
    """Gao and Xu (2017). The constant is the mean of the exponential."""
    return (0.5 if sensing.product_dtype == COMPLEX else 3**-0.5) - np.exp(-t)


def _optimal(t: Array, sensing: Sensing) -> Array:
    """Mondelli and Montanari (2018); Luo, Alghamdi and Lu (2019)."""
    ratio = 2 * sensing.shape[0] / sensing.unknowns
    return (t - 1) / (t + (ratio**0.5 - 1))


def _classical(t: Array, _: Sensing) -> Array:
    """Netrapalli, Jain and Sanghavi (2013); Candès, Li and Soltanolkotabi (2015)."""
    return t


def _truncated(t: Array, _: Sensing) -> Array:
    """Chen and Candès (2015)."""
    return t * (t <= 9)


def _largest(t: Array, share: float) -> Array:
    return t >= np.quantile(t, 1 - share, axis=1, keepdims=True)


def _orthogonality_promoting(t: Array, sensing: Sensing) -> Array:
    """Wang, Giannakis and Eldar (2018): the sixth of the rows least orthogonal to the signal."""
    power = np.ones(1) if sensing.row_power is None else sensing.row_power
    scales = power.mean() / np.where(power > 0, power, np.inf)
    return _largest(t * scales, 1 / 6) * scales


def _weighted(t: Array, _: Sensing) -> Array:
    """Wang, Giannakis, Saad and Chen (2018)."""
    return _largest(t, 3 / 13) * t**0.25


# Weights as functions of t = y² / mean(y²).
_WEIGHTS: dict[str, Callable[[Array, Sensing], Array]] = {
    "spectral": _gao_xu,
    "optimal": _optimal,
    "classical": _classical,
    "truncated": _truncated,
    "orthogonal": _orthogonality_promoting,
    "weighted": _weighted,
}
STARTS = (*_WEIGHTS, "random")
_SUBSPACE_STEPS = 12


def compute_start(name: str, batch: Batch, *, whiten: bool) -> Array:
    """The named start, converged, on the whitened matrix or on the matrix as it is."""
    sensing = batch.sensing
    whitener = sensing.whitener if whiten else Diagonal(sensing.mean_square)
    return start(name, batch, sensing, whitener)


def start(
    name: str, batch: Batch, sensing: Sensing, whitener: Whitener, steps: int | None = None
) -> Array:
    """A start of whitened norm one, after `steps` Lanczos steps or else at convergence."""
    if isinstance(sensing, Factors) and name != "random":
        return _factor_start(name, batch, sensing)
    shape = (len(batch), sensing.shape[1])
    # A real matrix cannot tell x from its conjugate, so a real guess at a complex signal is a
    # saddle. The top two real eigenvectors serve as its real and imaginary parts.
    in_two_parts = sensing.real_entries and sensing.signal_dtype == COMPLEX and shape[1] > 1
    is_spectral = name != "random"
    noise = gaussian(
        batch.rng, shape, float if in_two_parts and is_spectral else sensing.signal_dtype
    )
    image = whitener.colour(noise.astype(sensing.signal_dtype, copy=False))
    if not is_spectral:
        x = whitener.solve(image)
        return x / np.sqrt(row_dots(x, image))[:, None]
    weights = _WEIGHTS[name](np.maximum(batch.y, 0.0) ** 2 * batch.present[:, None], sensing)
    weights[batch.y < 0] = 0.0
    count = 2 if in_two_parts else 1
    vectors = top_eigenvectors(
        sensing.bind(weights), whitener, image, count, steps, batch.is_halted
    )
    return (vectors[:, 0] + 1j * vectors[:, 1]) * 0.5**0.5 if in_two_parts else vectors[:, 0].copy()


def _factor_start(name: str, batch: Batch, sensing: Factors) -> Array:
    """The top `rank` eigenvectors, roughly, by subspace iteration: Lanczos would repeat some."""
    base, weights = sensing.base, _WEIGHTS[name](batch.y**2, sensing)
    rows = base.bind(np.repeat(weights - weights.min() + 1e-3, sensing.rank, axis=0))
    image = base.whitener.colour(
        gaussian(batch.rng, (sensing.rank, base.shape[1]), base.signal_dtype)
    )
    for _ in range(_SUBSPACE_STEPS):
        columns = base.whitener.solve(image)
        values, vectors = np.linalg.eigh(columns @ image.conj().T)
        columns = (vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))).conj().T @ columns
        image, _ = rows.sweep(WEIGHTED, columns)
    return columns.reshape(1, -1) / sensing.rank**0.5


def normalised(batch: Batch, x: Array) -> Array:
    """A guess scaled to whitened norm one. A zero guess gives way to a random one."""
    largest = np.abs(x).max(axis=1, keepdims=True)
    if not largest.all():
        x, largest = (
            np.where(largest > 0, x, gaussian(batch.rng, x.shape, x.dtype)),
            largest + (largest == 0),
        )
    x = x / largest
    return x / np.sqrt(batch.sensing.misfit(x, np.minimum(batch.y, 0.0)))[:, None]
