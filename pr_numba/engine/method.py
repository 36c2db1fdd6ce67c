"""How a method describes itself to `solve`."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pr_numba.arrays import Array
from pr_numba.engine.batch import Batch
from pr_numba.engine.run import Outcome, Run, Steps
from pr_numba.errors import UnsupportedError
from pr_numba.kernels.stopping import EXACT, STATIONARY
from pr_numba.sensing.base import COMPLEX, Sensing
from pr_numba.solvers.starts import compute_start

LOCAL = ("dense", "sparse", "operator")
ANYWHERE = (*LOCAL, "Dask")


@dataclass(frozen=True)
class Method:
    """A function that yields iterates, and what it needs.

    The keyword-only arguments of `function` are the method's options, and the first line of its
    docstring is the method's summary.
    """

    function: Callable[..., Any]
    # The start that init="auto" means.
    init: str = "spectral"
    # Whether it factors the matrix; its start is then taken on the whitened matrix too.
    whitens: bool = False
    # Whether it needs the whitened rows' norms, which are part of its set-up.
    smooths: bool = False
    max_iter: int = 10_000
    takes: tuple[str, ...] = LOCAL
    # Whether it takes many signals at once, and gaps in them.
    is_batched: bool = True
    takes_gaps: bool = False
    # Whether it brings its own arithmetic, and so keeps the caller's BLAS threads.
    keeps_blas_threads: bool = False
    fields: tuple[str, ...] = ("real", "complex")
    takes_rank: bool = False
    most_columns: float = math.inf
    # Options for benchmarks to try in turn, so that the method is timed at its best.
    settings: tuple[dict[str, Any], ...] = ({},)
    options: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        parameters = inspect.signature(self.function).parameters.values()
        options = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
        object.__setattr__(self, "options", options)

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def steps(self) -> Steps:
        return self.function

    def require_support(self, name: str, sensing: Sensing) -> None:
        field_ = "complex" if sensing.signal_dtype == COMPLEX else "real"
        if sensing.rank > 1 and sensing.kind not in LOCAL:
            raise UnsupportedError(f"method {name!r} cannot take a rank above one with Dask input")
        if sensing.kind not in self.takes:
            lack = f"cannot take {sensing.kind} input, only {' or '.join(self.takes)}"
        elif sensing.rank > 1 and not self.takes_rank:
            lack = "cannot take a rank above one"
        elif field_ not in self.fields:
            lack = f"solves only for {self.fields[0]} signals"
        elif sensing.shape[1] > self.most_columns:
            lack = f"is limited to d = {self.most_columns}, and here d = {sensing.shape[1]}"
        else:
            return
        raise UnsupportedError(f"method {name!r} {lack}; use method='auto'")

    def set_up(self, sensing: Sensing) -> None:
        """The factoring that all signals share."""
        if not self.whitens:
            _ = sensing.factored
        else:
            _ = sensing.leverages if self.smooths else sensing.whitener

    def start(self, init: str, batch: Batch, options: dict[str, Any]) -> Array:
        return compute_start(self.init if init == "auto" else init, batch, whiten=self.whitens)

    def solve(self, run: Run, batch: Batch, init: str | Array, options: dict[str, Any]) -> Outcome:
        """Run to the end, and return true residuals."""
        if self.whitens:
            run.controls.timed("setup", self.set_up, batch.sensing)
        else:
            run.controls.timed("rank", batch.sensing.require_full_rank)
        if isinstance(init, str):
            init = run.controls.timed("start", self.start, init, batch, options)
        claimed = run.drive(self.steps, batch, init, **options)
        outcome = run.verified(batch, claimed)
        # A residual just within tolerance by the method's rounding may be just outside by ours.
        short = (claimed.verdict == EXACT) & (outcome.verdict == STATIONARY)
        if short.any():
            rest = batch[short]
            again = run.drive(self.steps, rest, outcome.x[short], goal=run.tol / 4, **options)
            outcome.put(short, run.verified(rest, again))
        return outcome


class Policy(Method):
    """A method made of others. Its function is `solve` itself, with options as keywords."""

    def solve(self, run: Run, batch: Batch, init: str | Array, options: dict[str, Any]) -> Outcome:
        outcome: Outcome = self.function(run, batch, init, **options)
        return outcome
