"""The public `solve`: check what was passed, run the job, and word the result."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from pr_numba.api.job import Job, require_room_for_answers
from pr_numba.api.preparation import (
    Prepared,
    as_matrix,
    as_sensing,
    is_spread,
    pattern_shape,
    prepare,
)
from pr_numba.api.registry import did_you_mean, find_method, method_name
from pr_numba.arrays import Array
from pr_numba.checks import require_choice, require_integer, require_number
from pr_numba.cluster.chunks import solve_by_chunks
from pr_numba.cluster.client import fetch, is_dask, require_known_numbers
from pr_numba.detector.measurements import Measurements, as_columns
from pr_numba.diagnosis.holdout import choose_rows, with_holdout
from pr_numba.diagnosis.messages import STATUSES, compose
from pr_numba.engine.batch import as_signals
from pr_numba.engine.method import Method
from pr_numba.engine.run import Controls
from pr_numba.errors import InputError
from pr_numba.result import Result
from pr_numba.runtime.blas import one_blas_thread
from pr_numba.runtime.progress import progress_bar
from pr_numba.sensing.base import COMPLEX, REAL, Sensing
from pr_numba.sensing.low_rank import Factors
from pr_numba.solvers.auto import higher_rank
from pr_numba.solvers.starts import STARTS

FIELDS = ("auto", "real", "complex")


def solve(
    A: Any,
    y: Any,
    *,
    method: str | Callable[..., Any] = "auto",
    init: Any = "auto",
    measured: str = "amplitude",
    field: str = "auto",
    nan_policy: str = "raise",
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    seed: int = 0,
    callback: Callable[[int, Array], Any] | None = None,
    history: bool = False,
    rank: int | None = None,
    holdout: float | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Recover `x` from `y = |A @ x|`, up to its sign or global phase.

    Parameters
    ----------
    A : (n, d) array-like, sparse matrix, `LinearOperator`, Dask array, or the result of `prepare`
        It needs n > d and full column rank.
    y : (n,), (n, k) or (n, height, width) array-like or Dask array
        The measurements, a column or a pixel a signal.
    method : str or function
        One of `methods()`, or a method of your own; see `Problem`.
    init : str or (d,) or (d, k) array-like
        "auto" (the method's own start), "spectral" (Gao and Xu), "optimal", "classical",
        "truncated", "orthogonal", "weighted", "random", or a guess.
    measured : {"amplitude", "intensity", "db"}
        What y holds: `|A x|`, its square, or `20 log10 |A x|`.
    field : {"auto", "real", "complex"}
        What the signal is. "auto" follows A.
    nan_policy : {"raise", "omit"}
        With "omit", a NaN in y is a missing measurement.
    tol : float, optional
        The residual that counts as exact: by default 3e-11, or 2e-6 if A or y is single precision.
    max_iter : int, optional
        For each signal. The default depends on the method.
    max_time : float, optional
        Seconds for the whole call, checked between iterations.
    seed : int
        For starts, restarts and held-out rows.
    callback : function, optional
        Called as `callback(iteration, x)` after each step; a true value stops the solve. With k
        signals x is (d, k), and the count begins again with each block of them.
    history : bool
        Keep the residual of every iterate.
    rank : int, optional
        Recover a d × rank factor U from `y[i] = ‖row i of A U‖`, up to a unitary.
    holdout : float, optional
        A share of the rows, such as 0.1, to leave out of a first fit and to test it on. The fit
        then goes on with all the rows, for up to `max_iter` further iterations.
    progress : bool
        Show a progress bar on standard error.
    **options
        The method's own.

    Returns
    -------
    Result
        Failing to recover is a `status`.

    Raises
    ------
    InputError
        A `ValueError` that names what is wrong with the input.
    """
    began = time.perf_counter()
    if rank is not None:
        require_integer("rank", rank, 1)
    is_lifted = rank is not None and rank > 1
    chosen = higher_rank.METHOD if is_lifted and method == "auto" else find_method(method)
    _check_options(chosen, method_name(method), options)
    _check_settings(init, field, tol, max_iter, max_time, seed, callback)
    if holdout is not None:
        require_number("holdout", holdout, 0, 1, closed=True)
    matrix = as_matrix(A)
    if (patterns := pattern_shape(matrix)) and getattr(y, "shape", None) == patterns:
        y = y.reshape(-1)
    if is_dask(y):
        require_known_numbers(y, "y")
        y = as_columns(y, matrix.shape)
        if y.ndim == 2 and y.shape[1] > 1 and rank is None and not is_spread(matrix):
            if callback is not None:
                raise InputError("a callback cannot follow y as a Dask array; compute y first")
            settings: dict[str, Any] = {
                "method": method,
                "init": init,
                "measured": measured,
                "field": field,
            }
            settings.update(nan_policy=nan_policy, tol=tol, max_iter=max_iter, seed=seed)
            settings.update(history=history, holdout=holdout, **options)
            return solve_by_chunks(solve, prepare(matrix), y, max_time, progress, settings)
        y = fetch(y, "y")
    data = Measurements(y, matrix.shape, measured, nan_policy)
    if rank is not None and data.count > 1:
        raise InputError(f"rank takes one signal at a time, but y has {data.count}; pass y[:, 0]")
    require_room_for_answers(matrix.shape[1], data.count)
    data.check()
    with nullcontext() if chosen.keeps_blas_threads else one_blas_thread():
        sensing = as_sensing(matrix)
        if field != "auto":
            sensing = sensing.with_signal(REAL if field == "real" else COMPLEX)
        if rank is not None and is_lifted:
            sensing = Factors(sensing, rank)
        chosen.require_support(method_name(method), sensing)
        if not isinstance(init, str):
            init = as_signals(init, "init", sensing, data.count)
        if options.get("x_true") is not None and not callable(method):
            options["x_true"] = as_signals(options["x_true"], "x_true", sensing, data.count)
        controls = Controls(
            tol=_default_tol(sensing, data) if tol is None else tol,
            max_iter=chosen.max_iter if max_iter is None else min(max_iter, 2**62),
            deadline=math.inf if max_time is None else began + max_time,
            is_prepared=isinstance(matrix, Prepared),
            signal_count=data.count,
            keeps_history=bool(history),
        )
        controls.seconds["setup"] = time.perf_counter() - began

        def solve_from(first: str | Array) -> Job:
            job, many = Job(chosen, sensing, data, controls, callback, rank), data.count > 1
            total, unit = (data.count, "signals") if many else (None, "steps")
            with progress_bar(progress, total, unit) as advance:
                if progress:
                    controls.heartbeat = lambda: advance(0 if many else 1)
                job.run(first, seed, options, advance)
            return job

        if not holdout:
            return _result(solve_from(init), None, began)
        hidden = choose_rows(*sensing.shape, holdout, seed)
        return _result(*with_holdout(solve_from, init, data, hidden), began)


def _default_tol(sensing: Sensing, data: Measurements) -> float:
    return max(3e-11, min(16 * max(sensing.rounding, data.rounding), 2e-3))


def _check_options(method: Method, name: str, options: dict[str, Any]) -> None:
    for option in options:
        if option not in method.options:
            known = [*method.options, *(solve.__kwdefaults__ or {})]
            own = f"its own options are {', '.join(method.options)}"
            raise InputError(
                f"unknown option {option!r} for method {name!r}{did_you_mean(option, known)}; "
                + (own if method.options else "it has no options of its own")
            )


def _check_settings(
    init: Any, field: str, tol: Any, max_iter: Any, max_time: Any, seed: Any, callback: Any
) -> None:
    require_choice("field", field, FIELDS)
    require_integer("seed", seed)
    if isinstance(init, str):
        require_choice("init", init, ("auto", *STARTS))
    if tol is not None:
        require_number("tol", tol, closed=True)
    if max_iter is not None:
        require_integer("max_iter", max_iter)
    if max_time is not None and max_time != math.inf:
        require_number("max_time", max_time, closed=True)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of (iteration, x), not {callback!r}")


def _result(job: Job, held_out: Array | None, began: float) -> Result:
    def shaped(values: Array) -> Any:
        return values.item() if job.data.is_single else values

    seconds = dict(job.controls.seconds)
    rank_check = seconds.pop("rank")
    seconds["setup"] += rank_check
    seconds["iterations"] = time.perf_counter() - began - sum(seconds.values())
    return Result(
        x=job.signals(),
        status=shaped(np.array([STATUSES[verdict] for verdict in job.verdict.tolist()], object)),
        residual=shaped(job.residual),
        n_iter=shaped(job.n_iter),
        message=compose(job.verdict, job.residual, job.n_iter, job.notes, held_out),
        history=job.as_given(job.history_table()) if job.controls.keeps_history else None,
        holdout_residual=None if held_out is None else shaped(held_out),
        seconds=seconds,
        _rank_check_seconds=rank_check,
        _notes=job.notes,
        _clipped=job.data.clipped,
        _in_doubt=job.in_doubt,
    )
