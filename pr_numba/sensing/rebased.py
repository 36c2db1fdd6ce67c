"""A matrix in other coordinates: `A B`, for a basis B that whitens it."""

from typing import Any

import numpy as np

from pr_numba.arrays import Array, real_view
from pr_numba.kernels.passes import NO_TABLE, NO_VECTOR, Pass
from pr_numba.kernels.rules import Rule
from pr_numba.sensing.base import Sensing
from pr_numba.sensing.whitening.simple import Diagonal


class Rebased(Sensing):
    """The product is never formed, so the matrix may be of any kind. `x = B u`."""

    def __init__(self, base: Sensing, basis: Array, inverse: Array) -> None:
        self.base, self.kind, self.shape, self.pass_rounding = (
            base,
            base.kind,
            base.shape,
            base.pass_rounding,
        )
        self.real_entries, self.signal_dtype = base.real_entries, base.signal_dtype
        self._basis, self._inverse = (each.T.astype(base.signal_dtype) for each in (basis, inverse))
        self.column_power = np.ones(base.shape[1])

    def to_signal(self, u: Array) -> Array:
        return u @ self._basis

    def from_signal(self, x: Array) -> Array:
        return x @ self._inverse

    def pull_back(self, g: Array) -> Array:
        return (g.conj() @ self._basis.T).conj()

    def forward(self, x: Array) -> Array:
        return self.base.forward(self.to_signal(x))

    def adjoint(self, z: Array) -> Array:
        return self.pull_back(self.base.adjoint(z))

    def whitener(self) -> Diagonal:
        return Diagonal(self.column_power, is_exact=True)

    def hold(self, y: Array, memory: int = 0, leverage: Array = NO_VECTOR) -> Any:
        return self.base.hold(y, memory, leverage)

    def bind(
        self,
        rule: Rule,
        rows: Any,
        count: int,
        parameters: Array = NO_TABLE,
        multiplied: Array = NO_TABLE,
    ) -> Pass:
        return _RebasedPass(self, self.base.bind(rule, rows, count, parameters), rule.pulls)


class _RebasedPass:
    def __init__(self, sensing: Rebased, inner: Pass, pulls: bool) -> None:
        self._sensing, self._inner, self._pulls = sensing, inner, pulls
        self.means, self.residual = inner.means, inner.residual

    def run(self, x: Array, pull: Array, live: Array) -> None:
        signals = np.empty_like(x).view(dtype := self._sensing.signal_dtype)
        signals[live] = self._sensing.to_signal(x[live].view(dtype))
        self._inner.run(real_view(signals), pull, live)
        if self._pulls:
            pull[live] = real_view(self._sensing.pull_back(pull[live].view(dtype)))
