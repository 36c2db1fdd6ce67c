"""Whitening by conjugate gradients, where the Gram matrix is too large to form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pr_numba.arrays import Array, gaussian, row_dots, row_norms
from pr_numba.errors import InputError
from pr_numba.kernels.passes import Pass
from pr_numba.runtime.halting import is_called_off
from pr_numba.sensing.whitening.simple import Diagonal, PassBySolving

_MOST_STEPS = 3000
# A rough solve's tolerance and steps, and the steps for its check of the rank.
_ROUGH_TOL, _ROUGH_STEPS, _ROUGH_CHECK = 0.03, 10, 100


class ConjugateGradients:
    """SciPy's `cg` would take one signal at a time."""

    is_exact = True

    def __init__(
        self,
        apply_gram: Callable[[Array], Array],
        diagonal: Array,
        dtype: Any,
        rounding: float,
        *,
        is_rough: bool = False,
    ) -> None:
        self.apply_gram, self.scaling = apply_gram, Diagonal(diagonal)
        self.tol, self.steps = max(1e-10, 4 * rounding), _ROUGH_CHECK if is_rough else _MOST_STEPS
        # A solve never returns a part in the null space, so a random signal would not come back.
        signal = gaussian(np.random.default_rng(0x5EED), (1, len(diagonal)), dtype)
        returned, has_converged = self._solve(apply_gram(signal / self.scaling.root))
        gap = row_norms(returned * self.scaling.root - signal)[0]
        self.is_rank_unknown = not gap < max(0.01, 1e3 * rounding * len(diagonal) ** 0.5)
        if is_rough:
            self.tol, self.steps = _ROUGH_TOL, _ROUGH_STEPS
        if self.is_rank_unknown and (has_converged or not (is_rough or is_called_off())):
            raise InputError(
                "A is rank-deficient, or too ill-conditioned for conjugate gradients; remove the "
                "columns that depend on others, precondition it, or pass it as a dense array"
            )

    def solve(self, g: Array) -> Array:
        return self._solve(g)[0]

    def _solve(self, g: Array) -> tuple[Array, bool]:
        x, residual = np.zeros_like(g), g.copy()
        direction = self.scaling.solve(residual)
        energy = row_dots(residual, direction)
        goal = self.tol**2 * energy
        for _ in range(self.steps):
            if not (is_open := energy > goal).any() or (x.any() and is_called_off()):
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
        return x, not (energy > goal).any()

    def colour(self, u: Array) -> Array:
        return self.scaling.colour(u)

    def bind(self, count: int, dtype: np.dtype[Any]) -> Pass:
        return PassBySolving(self, dtype)
