"""The largest algebraic eigenvectors of `C⁻¹ Aᴴ diag(weights) A`, for many signals at once.

ARPACK would take one signal at a time, and cannot be stopped after a few steps.
"""

from collections.abc import Callable

import numpy as np

from pr_numba.arrays import Array, real_view, row_dots
from pr_numba.kernels.recurrences import lanczos_append, lanczos_subtract
from pr_numba.kernels.rules import WEIGHTED
from pr_numba.sensing.base import Rows
from pr_numba.sensing.whitening.factor import Whitener

MOST_STEPS = 80
_CHECK_EVERY = 5
# The residual of the Ritz pair, over the gap to the next value, bounds the vector's error.
_ANGLE = 0.02


def top_eigenvectors(
    weighted: Rows,
    whitener: Whitener,
    image: Array,
    count: int,
    steps: int | None,
    is_halted: Callable[[], object] = bool,
) -> Array:
    """The top `count` vectors as (k, count, d), of whitened norm one, from `C⁻¹ image`.

    It ends long before the basis loses its orthogonality, so three terms are enough.
    """
    k, d = image.shape
    most = max(count, min(steps or MOST_STEPS, d))
    basis, images = np.empty((2, k, most + 1, d), image.dtype)
    tridiagonal = np.zeros((k, most + 1, most + 1))
    memory = real_view(basis), real_view(images), tridiagonal
    lanczos_append(0, real_view(whitener.solve(image)), real_view(image), *memory)
    for size in range(1, most + 1):
        image, _ = weighted.sweep(WEIGHTED, np.ascontiguousarray(basis[:, size - 1]))
        lanczos_subtract(size - 1, real_view(image), *memory)
        if size == most or (size >= count and is_halted()):
            break
        lanczos_append(size, real_view(whitener.solve(image)), real_view(image), *memory)
        if steps is None and size % _CHECK_EVERY == 0 and size > count:
            values, vectors = np.linalg.eigh(tridiagonal[:, :size, :size])
            residual = tridiagonal[:, size, size - 1] * np.abs(vectors[:, -1, -count])
            if (residual <= _ANGLE * (values[:, -count] - values[:, -count - 1])).all():
                break
    mixtures = np.linalg.eigh(tridiagonal[:, :size, :size])[1][:, :, : -count - 1 : -1].mT
    top = mixtures @ basis[:, :size]
    energy = row_dots(top, mixtures @ images[:, :size])[..., None]
    # With equal weights on all rows, no direction is better than the random first one.
    return np.where(energy > 1e-6, top / np.sqrt(np.maximum(energy, 1e-6)), basis[:, :1])
