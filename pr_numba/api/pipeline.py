"""From a checked request to its answers: A becomes a `Sensing`, and y goes through a `Job`."""

import copy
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
from pr_numba.api.review import review
from pr_numba.arrays import COMPLEX, REAL, Array
from pr_numba.checks import as_numbers
from pr_numba.cluster.client import fetch, is_dask, require_known_numbers
from pr_numba.detector.measurements import Measurements, as_columns
from pr_numba.diagnosis.holdout import choose_rows, with_holdout
from pr_numba.engine.answers import Answers
from pr_numba.engine.method import Start
from pr_numba.engine.run import Controls
from pr_numba.errors import InputError, UnsupportedError
from pr_numba.runtime.blas import one_blas_thread
from pr_numba.runtime.memory import require_memory
from pr_numba.runtime.progress import progress_bar
from pr_numba.sensing.base import Sensing
from pr_numba.sensing.low_rank import LowRank
from pr_numba.solvers.starts import NamedStart

# Gains are fitted on about this many values of y.
_GAIN_VALUES = 1 << 18


def answer(A: Any, y: Any, request: Request) -> tuple[Answers, bool]:
    """The answers, and whether y was a single signal with no axis for more."""
    began, matrix = time.perf_counter(), as_matrix(A)
    if patterns := pattern_shape(matrix):
        y = y if is_dask(y) else as_numbers(y, "y")
        y = y.reshape(-1) if y.shape == patterns else y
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
    method, rank, d = request.chosen_method(), request.rank, matrix.shape[1]
    if rank is not None and data.count > 1:
        raise InputError(f"rank takes one signal at a time, but y has {data.count}; pass y[:, 0]")
    require_room_for_answers(d, data.count)
    data.detector = request.detector(matrix.shape[0], data.count)
    data.check()
    with nullcontext() if method.keeps_blas_threads else one_blas_thread():
        sensing = as_sensing(matrix, may_be_wide=(has_prior := request.has_prior))
        used = sensing.measured_columns
        if request.field == "auto" and has_prior and request.options.get("prior") == "nonnegative":
            sensing = sensing.with_signal(REAL)
        elif request.field != "auto":
            sensing = sensing.with_signal(REAL if request.field == "real" else COMPLEX)
        if rank is not None and rank > 1:
            sensing = LowRank(sensing, rank)
        method.require_support(method_name(request.method), sensing)
        init, options = _guesses(request, sensing, data.count, used)
        if request.reference:
            from pr_numba.sensing.reference import reference_entry, with_reference

            entry, sensing = reference_entry(sensing), with_reference(sensing)
        rounding = max(sensing.rounding, data.rounding)
        controls = Controls(
            tol=max(3e-11, min(16 * rounding, 2e-3)) if request.tol is None else request.tol,
            max_iter=method.max_iter if request.max_iter is None else min(request.max_iter, 2**62),
            deadline=math.inf if request.max_time is None else began + request.max_time,
            is_prepared=isinstance(matrix, Prepared),
            signal_count=data.count,
            has_reference=bool(request.reference),
            has_prior=has_prior,
            keeps_history=bool(request.history),
        )
        controls.seconds["setup"] = time.perf_counter() - began
        solve_from = partial(_solve_from, request, sensing, data, controls, options, used)
        if request.holdout:
            hidden = choose_rows(
                sensing.shape[0],
                1 if has_prior else sensing.shape[1],
                request.holdout,
                request.seed,
            )
            answers = with_holdout(solve_from, init, sensing, data, hidden)
        else:
            answers = solve_from(init)
        review(answers, sensing, data, controls, options.get("robust") is True)
    if request.reference:
        answers.x, answers.reference = answers.x[:, :-1], entry * answers.x[:, -1]
    answers.x, answers.measured_columns = _widened(answers.x, used), used
    if not data.detector.fits_background:
        answers.background = data.detector.background
    if not data.detector.fits_gain:
        answers.gain = data.detector.gain
    answers.clipped = data.clipped
    answers.seconds["iterations"] = time.perf_counter() - began - sum(answers.seconds.values())
    return answers


def _widened(x: Array, used: Array | None) -> Array:
    """With zeros for the entries that nothing measures."""
    if used is None:
        return x
    used = np.tile(used, x.shape[1] // used.sum())
    wide = np.zeros((len(x), len(used)), x.dtype)
    wide[:, used] = x
    return wide


def _guesses(
    request: Request, sensing: Sensing, count: int, used: Array | None
) -> tuple[Start | Array, dict[str, Any]]:
    """The start, and the options with any truth among them, in the form that methods take."""

    def checked(values: Any, name: str) -> Array:
        return np.pad(
            as_signals(values, name, sensing, count, used), [(0, int(request.reference)), (0, 0)]
        )

    options = request.options
    if options.get("x_true") is not None and not callable(request.method):
        options = {**options, "x_true": checked(options["x_true"], "x_true")}
    if not isinstance(request.init, str):
        return checked(request.init, "init"), options
    is_default = request.init == "auto"
    return NamedStart(
        request.chosen_method().init if is_default else request.init, is_default
    ), options


def _solve_from(
    request: Request,
    sensing: Sensing,
    data: Measurements,
    controls: Controls,
    options: Any,
    used: Array | None,
    init: Start | Array,
) -> Answers:
    def show(iteration: int, x: Array) -> Any:
        signals = shaped(
            _widened(x[:, : x.shape[1] - request.reference], used), data.is_single, request.rank
        )
        return request.callback and request.callback(iteration, signals)

    method, gain, most = request.chosen_method(), None, max(_GAIN_VALUES // sensing.shape[0], 64)
    if data.detector.fits_gain and data.count > most:  # A sample finds the gains for all.
        sample = np.linspace(0, data.count - 1, most).astype(int)
        first = init[:, sample] if isinstance(init, np.ndarray) and init.shape[1] > 1 else init
        gain = (
            Job(method, sensing, data.of_signals(sample), controls, None)
            .run(first, request.seed, options, bool)
            .gain
        )
        data = copy.copy(data)
        data.detector = replace(data.detector, gain=gain, fits_gain=False)
    many = data.count > 1
    job = Job(method, sensing, data, controls, show if request.callback else None)
    with progress_bar(
        request.progress, *((data.count, "signals") if many else (None, "steps"))
    ) as advance:
        if request.progress:
            controls.heartbeat = lambda steps: advance(0 if many else steps)
        answers = job.run(init, request.seed, options, advance)
    answers.gain = answers.gain if gain is None else gain
    return answers


def _by_chunks(matrix: Any, y: Any, request: Request) -> Answers:
    from pr_numba.cluster.chunks import solve_by_chunks

    if request.callback is not None:
        raise InputError("a callback cannot follow y as a Dask array; compute y first")
    if (detector := request.detector(*y.shape)).fits_gain:
        raise UnsupportedError(
            "gain='fit' takes no y as a Dask array; fit it on some columns, and pass that"
        )
    if detector.background is not None:
        request = replace(request, background=detector.background[None])
    require_memory(40.0 * matrix.shape[1] * y.shape[1], "the answers", "solve fewer at a time")
    began = time.time()  # The wall clock, which the workers share.
    answers = solve_by_chunks(
        partial(_one_chunk, request, y.shape[1], began),
        matrix if request.has_prior else prepare(matrix),
        y,
        request.progress,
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
        replace(
            request,
            init=own(request.init),
            background=own(request.background),
            max_time=left,
            progress=False,
            options=options,
        ),
    )[0]
