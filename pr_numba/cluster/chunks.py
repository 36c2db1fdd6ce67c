"""Many signals as a Dask array: each chunk of columns is a solve of its own, on some worker."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.cluster.client import current_client, large_graphs
from pr_numba.engine.answers import Answers
from pr_numba.errors import InputError
from pr_numba.runtime.blas import on_one_thread
from pr_numba.runtime.progress import progress_bar

# Called with the matrix, a chunk of y, and the columns of y that it holds.
Solve = Callable[[Any, Array, slice], Answers]


def _solve_chunk(solve: Solve, matrix: Any, y: Array, columns: slice) -> Answers:
    try:
        return solve(matrix, y, columns)
    except InputError as error:
        raise type(error)(f"in the chunk of y from column {columns.start}: {error}") from None


def _on_worker(shared: list[Any], y: Array, columns: slice) -> Answers:
    with on_one_thread():
        return _solve_chunk(shared[0], shared[1], y, columns)


def solve_by_chunks(solve: Solve, matrix: Any, y: Any, progress: bool) -> Answers:
    """y is (n, k)."""
    chunks, parts = y.rechunk({0: -1}), []
    edges = itertools.pairwise(np.cumsum([0, *chunks.chunks[1]]).tolist())
    jobs = [
        (b, slice(*ends))
        for b, ends in zip(chunks.to_delayed().ravel(), edges, strict=True)
        if ends[0] < ends[1]
    ]
    with progress_bar(progress, y.shape[1], "signals") as advance:
        for answers in _answers(solve, matrix, jobs):
            parts.append(answers)
            advance(len(answers.x))
    return Answers.joined(parts)


def _answers(solve: Solve, matrix: Any, jobs: list[Any]) -> Iterator[Answers]:
    client = current_client()
    if client is None:
        yield from (
            _solve_chunk(solve, matrix, block.compute(), columns) for block, columns in jobs
        )
        return
    import dask

    with large_graphs():
        # One key in the graph, so each worker receives the matrix once, whatever its share.
        shared = client.submit(list, (solve, matrix), pure=False)
        futures = client.compute(
            [dask.delayed(_on_worker, pure=False)(shared, *job) for job in jobs]
        )
    try:
        yield from (future.result() for future in futures)
    finally:
        client.cancel(futures)
