"""The BWGD-DS iteration as the matrix sees it: measure an iterate, then step from it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pr_numba.arrays import Array, row_dots
from pr_numba.kernels.rules import PARAMETERS, PLAIN, REAL_PART, SMOOTHED, SUMS, weigh_rows
from pr_numba.sensing.passes import NO_NORMS, NO_VALUES, dense_pass, no_state

if TYPE_CHECKING:
    from pr_numba.sensing.base import Sensing
    from pr_numba.sensing.dense.matrix import Dense


def smoothing_params(eps: Array) -> Array:
    """For SMOOTHED to give the step as a correction, whose fixed point no rounding in W moves."""
    params = np.ones((len(eps), PARAMETERS))
    params[:, 0] = eps
    return params


class Smoothing:
    """Iterates `u` with their products `z`. Here u is the signal, so any matrix can serve."""

    def __init__(self, sensing: Sensing, y: Array, x: Array) -> None:
        self.sensing, self.y = sensing, y
        self.u, self.z = self.from_signal(x), sensing.forward(x)
        self.squares = np.empty_like(y)
        # A zero row always fits, and would hold the quantile at zero for good.
        used = sensing.leverages > 0
        self.used = slice(None) if used.all() else used

    def from_signal(self, x: Array) -> Array:
        return x

    def to_signal(self, u: Array) -> Array:
        return u

    def whitened(self, u: Array) -> Array:
        """Vectors whose distances are those of the whitened signals, up to a constant."""
        return self.sensing.forward(u)

    def measure(self) -> Array:
        """The root mean square misfit of each iterate."""
        gap = np.subtract(np.abs(self.z), self.y, out=self.squares)
        residual = np.sqrt(row_dots(gap, gap) / gap.shape[1])
        np.square(gap, out=gap)
        return residual

    def quantile(self, gamma: float) -> Array:
        """The γ-quantile of the squared misfits last measured, by selection."""
        squares = self.squares[:, self.used]
        rank = int(gamma * squares.shape[1])
        squares.partition(rank)
        return squares[:, rank].copy()

    def step(self, eps: Array) -> None:
        pull, sums = self.z.copy(), np.zeros((len(eps), SUMS))
        leverages, state = self.sensing.leverages, no_state(pull.dtype)
        weigh_rows(pull, 0, SMOOTHED, smoothing_params(eps), self.y, leverages, state, sums)
        self._move(pull, 1.0 / (self.sensing.shape[0] * (1.0 + eps[:, None])))

    def _move(self, pull: Array, length: Array) -> None:
        self.u = self.u + self.sensing.whitener.solve(self.sensing.adjoint(pull)) * length
        self.z = self.sensing.forward(self.u)

    def __getitem__(self, signals: Array) -> Smoothing:
        self.y, self.u, self.z = self.y[signals], self.u[signals], self.z[signals]
        self.squares = self.squares[signals]
        return self


class DenseSmoothing(Smoothing):
    """`u = Lᴴ x`. One fused pass over the columns of W moves both `u` and `z = W u`.

    The rules need an iterate's residuals before the step from it. A pass over the rows of W would
    deliver them one iteration late, which is not the published algorithm.
    """

    sensing: Dense

    def from_signal(self, x: Array) -> Array:
        return x @ self.sensing.factor.lower.conj()

    def to_signal(self, u: Array) -> Array:
        return u @ self.sensing.factor.inverse.conj()

    def whitened(self, u: Array) -> Array:
        return u

    def _move(self, pull: Array, length: Array) -> None:
        rule = PLAIN if self.u.dtype == pull.dtype else REAL_PART
        params, kept = np.empty((len(pull), PARAMETERS)), np.zeros((*self.u.shape, 2), pull.dtype)
        columns = self.sensing.whitened_adjoint
        moved, _ = dense_pass(columns, pull, rule, params, NO_VALUES, NO_NORMS, kept)
        moved *= length
        self.z += moved
        self.u = self.u + self.sensing.as_signal(kept[:, :, 0] * length)
