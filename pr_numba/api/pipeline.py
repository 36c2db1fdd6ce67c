"""From a checked request to its answers: A becomes a `Sensing`, and y goes through a `Job`."""

import math
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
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
from pr_numba.api.registry import method_name
from pr_numba.api.request import Request, as_signals
from pr_numba.arrays import COMPLEX, REAL, Array
from pr_numba.cluster.client import fetch, is_dask, require_known_numbers
from pr_numba.detector.measurements import Measurements, as_columns
from pr_numba.diagnosis.holdout import choose_rows, with_holdout
from pr_numba.engine.answers import Answers
from pr_numba.engine.method import Start
from pr_numba.engine.run import Controls
from pr_numba.errors import InputError
from pr_numba.runtime.blas import one_blas_thread
from pr_numba.runtime.memory import require_memory
from pr_numba.runtime.progress import progress_bar
from pr_numba.sensing.low_rank import LowRank
from pr_numba.solvers.starts import NamedStart


def answer(A: Any, y: Any, request: Request) -> tuple[Answers, bool]:
    """The answers, and whether y was a single signal with no axis for more."""
    began, matrix = time.perf_counter(), as_matrix(A)
    if (patterns := pattern_shape(matrix)) and getattr(y, "shape", None) == patterns:
        y = y.reshape(-1)
    if is_dask(y):
        require_known_numbers(y, "y")
        y = as_columns(y, matrix.shape)
        if y.ndim == 2 and y.shape[1] > 1 and request.rank is None and not is_spread(matrix):
            return _by_chunks(matrix, y, request), False
        y = fetch(y, "y")
    data = Measurements(y, matrix.shape, request.measured, request.nan_policy)
    return _in_this_process(matrix, data, request, began), data.is_single


def shaped(x: Array, is_single: bool, rank: int | None) -> Array:
    """From a signal a row to the shape of `Result.x`."""
    return x.reshape(rank, -1).T if rank is not None else x[0] if is_single else x.T


def _in_this_process(matrix: Any, data: Measurements, request: Request, began: float) -> Answers:
    method, rank, options = request.chosen_method(), request.rank, request.options
    if rank is not None and data.count > 1:
        raise InputError(f"rank takes one signal at a time, but y has {data.count}; pass y[:, 0]")
    require_room_for_answers(matrix.shape[1], data.count)
    data.check()
    with nullcontext() if method.keeps_blas_threads else one_blas_thread():
        sensing = as_sensing(matrix)
        if request.field != "auto":
            sensing = sensing.with_signal(REAL if request.field == "real" else COMPLEX)
        if rank is not None and rank > 1:
            sensing = LowRank(sensing, rank)
        method.require_support(method_name(request.method), sensing)
        init: Start | Array
        if isinstance(request.init, str):
            init = (
                NamedStart(method.init, True)
                if request.init == "auto"
                else NamedStart(request.init)
            )
        else:
            init = as_signals(request.init, "init", sensing, data.count)
        if options.get("x_true") is not None and not callable(request.method):
            options = {
                **options,
                "x_true": as_signals(options["x_true"], "x_true", sensing, data.count),
            }
        rounding = max(sensing.rounding, data.rounding)
        controls = Controls(
            tol=max(3e-11, min(16 * rounding, 2e-3)) if request.tol is None else request.tol,
            max_iter=method.max_iter if request.max_iter is None else min(request.max_iter, 2**62),
            deadline=math.inf if request.max_time is None else began + request.max_time,
            is_prepared=isinstance(matrix, Prepared),
            signal_count=data.count,
            keeps_history=bool(request.history),
        )
        controls.seconds["setup"] = time.perf_counter() - began

        def show(iteration: int, x: Array) -> Any:
            return request.callback and request.callback(iteration, shaped(x, data.is_single, rank))

        def solve_from(first: Start | Array) -> Answers:
            job, many = (
                Job(method, sensing, data, controls, show if request.callback else None),
                data.count > 1,
            )
            with progress_bar(
                request.progress, *((data.count, "signals") if many else (None, "steps"))
            ) as advance:
                if request.progress:
                    controls.heartbeat = lambda steps: advance(0 if many else steps)
                return job.run(first, request.seed, options, advance)

        if request.holdout:
            hidden = choose_rows(*sensing.shape, request.holdout, request.seed)
            answers = with_holdout(solve_from, init, sensing, data, hidden)
        else:
            answers = solve_from(init)
    answers.clipped = data.clipped
    answers.seconds["iterations"] = time.perf_counter() - began - sum(answers.seconds.values())
    return answers


def _by_chunks(matrix: Any, y: Any, request: Request) -> Answers:
    from pr_numba.cluster.chunks import solve_by_chunks

    if request.callback is not None:
        raise InputError("a callback cannot follow y as a Dask array; compute y first")
    require_memory(40.0 * matrix.shape[1] * y.shape[1], "the answers", "solve fewer at a time")
    began = time.time()  # The wall clock, which the workers share.
    answers = solve_by_chunks(
        partial(_one_chunk, request, y.shape[1], began), prepare(matrix), y, request.progress
    )
    share = (time.time() - began) / sum(answers.seconds.values())
    answers.seconds = {phase: share * spent for phase, spent in answers.seconds.items()}
    return answers


def _one_chunk(
    request: Request, count: int, began: float, matrix: Any, y: Array, columns: slice
) -> Answers:
    def own(values: Any) -> Any:
        return np.asarray(values)[:, columns] if np.shape(values)[1:] == (count,) else values

    left = request.max_time and max(0.0, began + request.max_time - time.time())
    options = {
        name: own(value) if name == "x_true" else value for name, value in request.options.items()
    }
    return answer(
        matrix,
        y,
        replace(request, init=own(request.init), max_time=left, progress=False, options=options),
    )[0]
