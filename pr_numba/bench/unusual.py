"""Problems and timings for matrices that are not arrays in this process."""

import tempfile
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from pr_numba.arrays import gaussian
from pr_numba.bench.timing import interleaved
from pr_numba.errors import require_extra
from pr_numba.kernels.rules import INCREMENT
from pr_numba.problems import Instance
from pr_numba.sensing.blas import on_one_thread
from pr_numba.sensing.coded_diffraction import CodedDiffraction
from pr_numba.sensing.prepared import as_sensing


def operator_problem(kind: str, side: int) -> Instance:
    """d = side² and n = 6d, under "masks", a "sparse" matrix, or that as an "operator"."""
    d, rng = side * side, np.random.default_rng(0)
    A: Any = CodedDiffraction.octanary((side, side), 6)
    if kind != "masks":
        A = scipy.sparse.csr_array(
            rng.standard_normal((6 * d, d)) * (rng.random((6 * d, d)) < 40 / d)
        )
    x = gaussian(rng, (d,), A.dtype)
    return Instance(aslinearoperator(A) if kind == "operator" else A, np.abs(A @ x), x)


def cluster_seconds(n: int, d: int, blocks: int) -> dict[str, float]:
    """Seconds for a "plain" and a "stateful" pass, a "bwgd-ds" iteration, and a "local" pass."""
    distributed = require_extra("distributed", "dask", "this benchmark")
    import dask.array

    A = dask.array.random.default_rng(0).standard_normal((n, d), chunks=(-(-n // blocks), d))
    local = as_sensing(A.compute())
    x, guess = gaussian(np.random.default_rng(1), (2, 1, d), float) / d**0.5
    y = np.abs(local.forward(x))
    here = local.bind(y)

    def in_one_thread() -> None:
        with on_one_thread():
            here.pull(guess)

    where = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with tempfile.TemporaryDirectory() as spill, distributed.Client(**where, local_directory=spill):
        tall = as_sensing(A)
        at = tall.smoothing(y, guess)

        def smoothed_step() -> None:
            at.measure()
            at.step(at.quantile(0.25) + 1)  # Held large, so that the iterate never arrives.

        rivals: dict[str, Any] = {
            "plain": partial(tall.bind(y).pull, guess),
            "stateful": partial(tall.bind(y, stateful=True).sweep, INCREMENT, guess),
            "bwgd-ds": smoothed_step,
            "local": in_one_thread,
        }
        return interleaved(rivals, 3)
