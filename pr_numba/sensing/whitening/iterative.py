"""Whitening by conjugate gradients, where the Gram matrix is too large to form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pr_numba.arrays import Array, gaussian, row_dots, row_norms
from pr_numba.errors import InputError
from pr_numba.kernels.passes import Pass
from pr_numba.sensing.whitening.simple import Diagonal, PassBySolving

_MOST_STEPS = 3000


class ConjugateGradients:
    """SciPy's `cg` would take one signal at a time."""

    is_exact = True

    def __init__(
        self, apply_gram: Callable[[Array], Array], diagonal: Array, dtype: Any, rounding: float
    ) -> None:
        self.apply_gram, self.scaling = apply_gram, Diagonal(diagonal)
        self.tol = max(1e-10, 4 * rounding)
        # A solve never returns a part in the null space, so a random signal would not come back.
        signal = gaussian(np.random.default_rng(0x5EED), (1, len(diagonal)), dtype)
        returned = self.solve(apply_gram(signal / self.scaling.root)) * self.scaling.root
        if not row_norms(returned - signal)[0] < max(0.01, 1e3 * rounding * len(diagonal) ** 0.5):
            raise InputError(
                "A is rank-deficient, or too ill-conditioned for conjugate gradients; remove the "
                "columns that depend on others, precondition it, or pass it as a dense array"
            )

    def solve(self, g: Array) -> Array:
        x, residual = np.zeros_like(g), g.copy()
        direction = self.scaling.solve(residual)
        energy = row_dots(residual, direction)
        goal = self.tol**2 * energy
        for _ in range(_MOST_STEPS):
            if not (is_open := energy > goal).any():
                break
            image = self.apply_gram(direction)
            length = np.divide(energy, row_dots(direction, image), np.zeros(len(g)), where=is_open)
            x += length[:, None] * direction
            residual -= length[:, None] * image
            scaled, last = self.scaling.solve(residual), energy
            energy = row_dots(residual, scaled)
            direction = (
                scaled + direction * np.divide(energy, last, 0 * last, where=is_open)[:, None]
            )
        return x

    def colour(self, u: Array) -> Array:
        return self.scaling.colour(u)

    def bind(self, count: int, dtype: np.dtype[Any]) -> Pass:
        return PassBySolving(self, dtype)
