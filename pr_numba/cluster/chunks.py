"""Many signals as a Dask array: each chunk of columns is a solve of its own, on some worker."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pr_numba.api.preparation import Prepared
from pr_numba.arrays import Array
from pr_numba.cluster.client import current_client, large_graphs
from pr_numba.diagnosis.messages import STATUSES, compose
from pr_numba.errors import InputError, InputWarning
from pr_numba.result import Result
from pr_numba.runtime.blas import on_one_thread
from pr_numba.runtime.memory import require_memory
from pr_numba.runtime.progress import progress_bar

Solve = Callable[..., Result]


def _solve_chunk(
    solve: Solve, matrix: Prepared, y: Array, first: int, deadline: float | None, settings: Any
) -> Result:
    left = None if deadline is None else max(0.0, deadline - time.time())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # The caller gives one for all chunks.
            return solve(matrix, y, max_time=left, **settings)
    except InputError as error:
        raise type(error)(f"in the chunk of y from column {first}: {error}") from None


def _on_worker(*arguments: Any) -> Result:
    with on_one_thread():
        return _solve_chunk(*arguments)


def _same(value: Any) -> Any:
    return value


def solve_by_chunks(
    solve: Solve, matrix: Prepared, y: Any, max_time: float | None, progress: bool, settings: Any
) -> Result:
    """`settings` are the other keywords of `solve`, and y is (n, k)."""
    began, deadline = time.perf_counter(), None if max_time is None else time.time() + max_time
    require_memory(40.0 * matrix.shape[1] * y.shape[1], "the answers", "solve fewer at a time")
    chunks = y.rechunk({0: -1})
    edges = np.cumsum([0, *chunks.chunks[1]]).tolist()
    jobs = [
        (block, first, deadline, _for_columns(settings, slice(first, end), y.shape[1]))
        for block, first, end in zip(chunks.to_delayed().ravel(), edges, edges[1:], strict=False)
        if first < end
    ]
    results = []
    with progress_bar(progress, y.shape[1], "signals") as advance:
        for result in _results(solve, matrix, jobs):
            results.append(result)
            advance(result.x.shape[1])
    if clipped := sum(result._clipped for result in results):
        message = f"{clipped} slightly negative intensities in y were clipped to zero"
        warnings.warn(message, InputWarning, stacklevel=3)
    return _merged(results, time.perf_counter() - began)


def _for_columns(settings: dict[str, Any], columns: slice, count: int) -> dict[str, Any]:
    guesses = {name: settings.get(name) for name in ("init", "x_true")}
    each = {k: np.asarray(v) for k, v in guesses.items() if np.shape(v)[1:] == (count,)}  # type: ignore[arg-type]
    return {**settings, **{name: values[:, columns] for name, values in each.items()}}


def _results(solve: Solve, matrix: Prepared, jobs: list[Any]) -> Iterator[Result]:
    client = current_client()
    if client is None:
        yield from (_solve_chunk(solve, matrix, block.compute(), *rest) for block, *rest in jobs)
        return
    import dask

    with large_graphs():
        # One key in the graph, so each worker receives the matrix once, whatever its share.
        shared = client.submit(_same, matrix, pure=False)
        tasks = [dask.delayed(_on_worker, pure=False)(solve, shared, *job) for job in jobs]
        futures = client.compute(tasks)
    try:
        yield from (future.result() for future in futures)
    finally:
        client.cancel(futures)


def _merged(results: list[Result], seconds: float) -> Result:
    def joined(name: str) -> Any:
        parts = [getattr(result, name) for result in results]
        return None if parts[0] is None else np.concatenate(parts, axis=-1)

    notes: dict[str, list[int]] = {}
    n_iter, first = joined("n_iter"), 0
    history = (
        None if results[0].history is None else np.full((n_iter.max() + 1, len(n_iter)), np.nan)
    )
    for result in results:
        for note, (count, column) in result._notes.items():
            notes.setdefault(note, [0, first + column])[0] += count
        if history is not None and result.history is not None:
            history[: len(result.history), first : first + len(result.n_iter)] = result.history
        first += len(result.n_iter)
    codes = {status: code for code, status in STATUSES.items()}
    status, residual, held_out = joined("status"), joined("residual"), joined("holdout_residual")
    verdicts = np.array([codes[each] for each in status])
    spent = {phase: sum(r.seconds[phase] for r in results) for phase in results[0].seconds}
    return Result(
        x=joined("x"),
        status=status,
        residual=residual,
        n_iter=n_iter,
        message=compose(verdicts, residual, n_iter, notes, held_out),
        history=history,
        holdout_residual=held_out,
        seconds={phase: seconds * part / sum(spent.values()) for phase, part in spent.items()},
        _in_doubt=joined("_in_doubt"),
    )
