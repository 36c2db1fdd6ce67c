"""BWGD with dynamic smoothing (Maunu and Abreu), under each of the paper's three rules for ε."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pr_numba.arrays import Array, row_dots
from pr_numba.checks import require_number
from pr_numba.engine.batch import Batch
from pr_numba.engine.method import ANYWHERE, Method
from pr_numba.errors import InputError
from pr_numba.sensing.smoothing import Smoothing

Iterates = Iterator[tuple[Array, Array]]


def _iterate(
    batch: Batch, x: Array, eps0: float, rule: Callable[[Smoothing, Array], Array]
) -> Iterates:
    """The paper's algorithm: ε from the current iterate, never rising, and then the step."""
    require_number("eps0", eps0, closed=True)
    s = batch.hold(at=batch.sensing.smoothing(batch.y, x), eps=np.full(len(x), float(eps0)))
    batch.to_signal = s.at.to_signal
    while True:
        s.residual = s.at.measure()
        yield s.at.u, s.residual
        s.eps = np.minimum(s.eps, rule(s.at, s.residual))
        s.at.step(s.eps)


def quantile_rule(batch: Batch, x: Array, *, eps0: float = 1.0, gamma: float = 0.25) -> Iterates:
    """BWGD-DS with ε a quantile of the squared residuals: the paper's best rule."""
    require_number("gamma", gamma, 0, 1)
    return _iterate(batch, x, eps0, lambda at, _: at.quantile(gamma))


def loss_rule(batch: Batch, x: Array, *, eps0: float = 1.0, loss_constant: float = 1.0) -> Iterates:
    """BWGD-DS with ε the fourth root of the loss: slow, and biased by noise."""
    require_number("loss_constant", loss_constant)
    return _iterate(batch, x, eps0, lambda _, residual: loss_constant * (residual**2 / 2) ** 0.25)


def oracle_rule(batch: Batch, x: Array, *, eps0: float = 1.0, x_true: Any = None) -> Iterates:
    """BWGD-DS with the ε of the paper's theorem, which needs the truth."""
    if x_true is None:
        raise InputError("bwgd-ds-oracle sets ε from the true error; pass the truth as x_true")
    s = batch.hold(truth=batch.from_user(x_true), white=np.empty(len(x)))

    def rule(at: Smoothing, _: Array) -> Array:
        if s.white.ndim == 1:
            s.white = at.whitened(at.from_signal(s.truth))
        u = at.whitened(at.u)
        overlap = np.vecdot(s.white, u)[:, None]
        gap = u - s.white * np.where(overlap == 0, 1, np.sign(overlap))
        return 2 * (row_dots(gap, gap) / row_dots(s.white, s.white)) ** 0.25

    return _iterate(batch, x, eps0, rule)


QUANTILE = Method(quantile_rule, whitens=True, smooths=True, takes=ANYWHERE, takes_rank=True)
LOSS = Method(
    loss_rule, whitens=True, smooths=True, max_iter=20_000, takes=ANYWHERE, takes_rank=True
)
ORACLE = Method(oracle_rule, whitens=True, smooths=True, max_iter=50_000)
