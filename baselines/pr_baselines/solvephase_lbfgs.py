"""The L-BFGS of the solvephase package, called through its public interface."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from pr_baselines.threads import THREAD_SETTINGS, blas_threads
from pr_numba.arrays import Array
from pr_numba.errors import require_extra
from pr_numba.solvers.problem import FusedProblem, SimpleMethod


def package() -> ModuleType:
    return require_extra("solvephase", "peers", "the solvephase peer")


def run(
    operator: Any,
    y: Array,
    most: int,
    watch: Callable[[Array, float], bool] | None,
    **settings: Any,
) -> Array:
    """Up to `most` iterations, or until `watch(x, residual)` is true."""
    found = package().wirtinger(
        operator,
        y,
        magnitudes=True,
        iterations=most,
        tol=0.0,
        check_every=1 if watch else most,
        callback=(lambda _, x, residual: watch(x, residual)) if watch else None,
        **{"method": "lbfgs", "seed": 0, **settings},
    )
    x: Array = found.x
    return x


def solvephase(problem: FusedProblem, x: Array, *, threads: int | None = None) -> None:
    """The solvephase package's L-BFGS, for complex signals."""
    with blas_threads(threads):
        run(package().MatrixOperator(problem.A), problem.y, 10**8, problem.report, init=x)


# It is given our start, which is far cheaper than its own.
METHOD = SimpleMethod(
    solvephase,
    init="optimal",
    takes=("dense",),
    fields=("complex",),
    keeps_blas_threads=True,
    settings=THREAD_SETTINGS,
)
