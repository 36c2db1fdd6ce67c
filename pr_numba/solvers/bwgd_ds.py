"""BWGD with dynamic smoothing (Maunu and Abreu), under each of the paper's three rules for ε.

With `z = A x` and r the leverages, the whitened step is this correction to x:

    x ← x + C⁻¹ Aᴴ(z (sqrt((y² + ε r) / (|z|² + ε r)) − 1)) / (n (1 + ε))

ε comes from the residuals of the iterate that the step leaves. So an iteration is a product with A
and then one with Aᴴ; a fused pass would deliver ε an iteration late.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pr_numba.arrays import REAL, Array
from pr_numba.checks import require_number
from pr_numba.engine.method import ANYWHERE, Method, Task
from pr_numba.engine.refinement import Walk, walk_from
from pr_numba.errors import InputError
from pr_numba.kernels.passes import Pass
from pr_numba.kernels.plumbing import read, table_of, write
from pr_numba.kernels.rules import Misfit, NoParameters, Tile, power_of, row_rule, size_of
from pr_numba.kernels.step import smoothed_ratio
from pr_numba.runtime.jit import kernel, portable


class Smoothing(NamedTuple):
    eps: float


@row_rule(pulls=False)
def measure(tile: Tile, _: NoParameters) -> Misfit:
    """Keeps z, and each squared residual. A zero row always fits, and must not count as small."""
    misfit = 0.0
    for i in range(len(tile.z)):
        gap = size_of(tile.z[i]) - tile.y[i]
        tile.kept[i], tile.last[i] = tile.z[i], gap * gap if tile.leverage[i] > 0.0 else np.inf
        misfit += gap * gap
    return Misfit(misfit)


@row_rule(Smoothing, multiplies=False)
def smoothed(tile: Tile, p: Smoothing) -> Misfit:
    for i in range(len(tile.z)):
        z, y, r = tile.kept[i], tile.y[i], tile.leverage[i]
        tile.z[i] = z * ((smoothed_ratio(y, power_of(z), p.eps * r) - 1.0) / (1.0 + p.eps))
    return Misfit(0.0)


class BwgdDs(NamedTuple):
    walk: Walk
    gradient: Pass
    whitener: Pass
    rule: Any  # Its `select` proposes an ε for each signal.
    proposed: Array
    smoothing: Array

    @portable
    def evaluate(self, live: Array) -> tuple[Array, Array]:
        return self.walk.evaluate(live)

    @portable
    def step(self, live: Array) -> None:
        self.rule.select(self.proposed, live)
        _lower(self.smoothing, self.proposed, live)
        self.gradient.run(self.walk.x, self.walk.pull, live)
        self.whitener.run(self.walk.pull, self.walk.move, live)


@kernel
def _lower(smoothing: Array, proposed: Array, live: Array) -> None:
    """ε never rises."""
    for k in live:
        write(smoothing[k], Smoothing(min(read(Smoothing, smoothing[k]).eps, proposed[k])))


def _begin(task: Task, eps0: float, rule_for: Callable[[Any, Walk], Any]) -> BwgdDs:
    require_number("eps0", eps0, closed=True)
    batch, route, x, tol = task
    rows, smoothing = (
        route.exact.hold(batch.y, 2, route.rounded.leverages()),
        table_of(Smoothing(eps0), len(x)),
    )
    walk, gradient = (
        walk_from(x, route, measure, rows, tol),
        route.rounded.bind(smoothed, rows, len(x), smoothing),
    )
    whitener = route.whitener.bind(len(x), x.dtype)
    return BwgdDs(walk, gradient, whitener, rule_for(rows, walk), np.empty(len(x)), smoothing)


def quantile_rule(task: Task, *, eps0: float = 1.0, gamma: float = 0.25) -> BwgdDs:
    """BWGD-DS with ε a quantile of the squared residuals: the paper's best rule."""
    require_number("gamma", gamma, 0, 1)
    rank = int(gamma * np.count_nonzero(task.route.rounded.leverages()))
    return _begin(task, eps0, lambda rows, _: task.route.exact.order_statistic(rows, rank))


class LossRule(NamedTuple):
    residual: Array
    constant: float

    @portable
    def select(self, out: Array, live: Array) -> None:
        for k in live:
            out[k] = self.constant * math.sqrt(self.residual[k] * 0.5**0.5)


def loss_rule(task: Task, *, eps0: float = 1.0, loss_constant: float = 1.0) -> BwgdDs:
    """BWGD-DS with ε the fourth root of the loss: slow, and biased by noise."""
    require_number("loss_constant", loss_constant)
    return _begin(task, eps0, lambda _, walk: LossRule(walk.rounded.residual, float(loss_constant)))


class OracleRule(NamedTuple):
    """Distances between products are those between whitened signals."""

    z: Array
    truth: Array

    @portable
    def select(self, out: Array, live: Array) -> None:
        _twice_root_of_error(self.z, self.truth, out, live)


@kernel
def _twice_root_of_error(z: Array, truth: Array, out: Array, live: Array) -> None:
    for k in live:
        overlap, gap, size = 0.0 * z[k, 0], 0.0, 0.0
        for i in range(z.shape[1]):
            overlap += np.conj(truth[k, i]) * z[k, i]
        turn = overlap * (1.0 / abs(overlap)) if abs(overlap) else overlap + 1.0
        for i in range(z.shape[1]):
            gap, size = gap + power_of(z[k, i] - turn * truth[k, i]), size + power_of(truth[k, i])
        out[k] = 2.0 * math.sqrt(math.sqrt(gap / size))


def oracle_rule(task: Task, *, eps0: float = 1.0, x_true: Any = None) -> BwgdDs:
    """BWGD-DS with the ε of the paper's theorem, which needs the truth."""
    if x_true is None:
        raise InputError("bwgd-ds-oracle sets ε from the true error; pass the truth as x_true")
    truth = task.batch.sensing.forward(task.batch.from_user(x_true))
    truth = truth.view(REAL) if task.x.dtype == REAL else truth  # Only a sign is then unknown.
    return _begin(task, eps0, lambda rows, _: OracleRule(rows.kept.view(truth.dtype), truth))


QUANTILE = Method(quantile_rule, whitens=True, smooths=True, takes=ANYWHERE, takes_rank=True)
LOSS = Method(
    loss_rule, whitens=True, smooths=True, max_iter=20_000, takes=ANYWHERE, takes_rank=True
)
ORACLE = Method(oracle_rule, whitens=True, smooths=True, max_iter=50_000)
