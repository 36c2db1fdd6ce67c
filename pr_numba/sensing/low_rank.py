"""A matrix that measures a d × r factor U, as `y_i = ‖row i of A U‖`.

A signal is the r columns of U end to end. Its "product" with a row is that norm, on which every
rule of the rank-one pass then works unchanged.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.errors import InputError
from pr_numba.kernels.rules import SUMS, weigh_rows
from pr_numba.sensing.base import REAL, Sensing
from pr_numba.sensing.passes import no_state
from pr_numba.sensing.smoothing import Smoothing
from pr_numba.sensing.whitening.factor import Whitener


class _ByColumn:
    def __init__(self, whitener: Whitener, d: int) -> None:
        self.whitener, self.d, self.is_exact = whitener, d, whitener.is_exact

    def solve(self, g: Array) -> Array:
        return self.whitener.solve(g.reshape(-1, self.d)).reshape(g.shape)

    def colour(self, u: Array) -> Array:
        return self.whitener.colour(u.reshape(-1, self.d)).reshape(u.shape)


class Factors(Sensing):
    def __init__(self, base: Sensing, rank: int) -> None:
        n, d = base.shape
        if rank > d:
            raise InputError(f"rank is {rank}, but cannot be more than d = {d}")
        if n <= d * rank:
            raise InputError(
                f"rank {rank} needs more than d × rank = {d * rank} measurements, and there are "
                f"{n}; aim for {6 * d * rank}, or lower the rank"
            )
        self.base, self.rank, self.shape = base, rank, (n, d * rank)
        self.kind, self.scale, self.row_power = base.kind, base.scale, base.row_power
        self.rounding, self.pass_rounding = base.rounding, base.pass_rounding
        self.real_entries, self.signal_dtype = base.real_entries, base.signal_dtype
        self.column_power = np.tile(base.column_power, rank)

    def products(self, x: Array) -> tuple[Array, Array]:
        """`A U` as (k, r, n), and the norms of its rows as (k, n)."""
        z = self.base.forward(x.reshape(-1, self.base.shape[1])).reshape(len(x), self.rank, -1)
        return z, np.linalg.norm(z, axis=1)

    def pull_back(self, z: Array, sizes: Array, pulls: Array) -> Array:
        """The adjoint of pulls on the norms, each along its own row of `A U`."""
        factors = np.divide(pulls, sizes, np.zeros_like(sizes), where=sizes > 0)
        return self.base.adjoint((z * factors[:, None]).reshape(-1, self.shape[0])).reshape(
            len(z), -1
        )

    def forward(self, x: Array) -> Array:
        return self.products(x)[1]

    def adjoint(self, z: Array) -> Array:
        raise TypeError("the norms of the rows are not linear in U, so they have no adjoint")

    def sweep(
        self, x: Array, rule: int, params: Array, y: Array, norms_sq: Array, state: Array
    ) -> tuple[Array, Array]:
        z, sizes = self.products(x)
        pulls, sums = sizes.copy(), np.zeros((len(x), SUMS))
        weigh_rows(pulls, 0, rule, params, y, norms_sq, no_state(REAL), sums)
        return self.pull_back(z, sizes, pulls), sums

    def with_signal(self, dtype: np.dtype[Any]) -> Factors:
        return Factors(self.base.with_signal(dtype), self.rank)

    def take(self, rows: Array) -> Factors:
        return Factors(self.base.take(rows), self.rank)

    def make_whitener(self) -> Whitener:
        return _ByColumn(self.base.whitener, self.base.shape[1])

    def make_leverages(self) -> Array:
        return self.base.leverages

    def smoothing(self, y: Array, x: Array) -> Smoothing:
        return _FactorSmoothing(self, y, x)

    def canonical(self, x: Array) -> Array:
        """U's columns made orthogonal, the longest first, and each then turned as a signal is."""
        columns = x.reshape(len(x), self.rank, -1)
        if np.isfinite(columns).all():
            _, sizes, directions = np.linalg.svd(columns, full_matrices=False)
            columns = sizes[..., None] * directions
        return self.base.canonical(columns.reshape(-1, self.base.shape[1])).reshape(x.shape)


class _FactorSmoothing(Smoothing):
    sensing: Factors

    def __init__(self, sensing: Factors, y: Array, x: Array) -> None:
        super().__init__(sensing, y, x)
        self.products = sensing.products(x)[0]

    def _move(self, pull: Array, length: Array) -> None:
        gradient = self.sensing.pull_back(self.products, self.z, pull)
        self.u = self.u + self.sensing.whitener.solve(gradient) * length
        self.products, self.z = self.sensing.products(self.u)
