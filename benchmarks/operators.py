"""Matrices that are not arrays in this process: operators, and Dask arrays."""

import tempfile
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import pr_numba as pr

from .helpers import scoring, to_target
from .helpers.table import Cells, Table, Values, tracked
from .helpers.tiers import by_tier, count, dimensions
from .helpers.versions import versioned


class _Operators(to_target._Planned):
    """d = side² and n = 6d, under masks, a sparse matrix, or that as an operator."""

    params: ClassVar = [
        ["auto", "bwgd-ds"],
        by_tier(["operator", "masks"], ["sparse", "operator", "masks"], []),
        by_tier([8], [16], [32]),
    ]
    param_names: ClassVar = ["method", "kind", "side"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def problem(self, seed: int, *cell: Any) -> Any:
        kind, side = cell
        d, rng = side * side, np.random.default_rng(seed)
        if kind == "masks":
            A: Any = pr.CodedDiffraction.octanary((side, side), 6, seed=seed)
            x = rng.standard_normal(2 * d).view(complex)
        else:
            entries = rng.standard_normal((6 * d, d)) * (rng.random((6 * d, d)) < 40 / d)
            A, x = scipy.sparse.csr_array(entries), rng.standard_normal(d)
        return pr.problems.Instance(aslinearoperator(A) if kind == "operator" else A, abs(A @ x), x)


@versioned(scoring, to_target)
class Operators(_Operators, to_target._Times): ...


@versioned(scoring, to_target)
class OperatorCounts(_Operators, to_target._Counts): ...


@versioned(scoring.seconds_per_iteration)
class Cluster(Table):
    """An iteration on a Dask array with two local workers, beside one on a local array."""

    params: ClassVar = [
        by_tier(["2000x20 in 2"], ["2000x20 in 2"], ["2000x20 in 32", "1000000x200 in 2"])
    ]
    param_names: ClassVar = ["n x d and blocks"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        import dask.array
        import distributed

        shape, blocks = cell[0].split(" in ")
        n, d = dimensions(shape)
        A = dask.array.random.default_rng(0).standard_normal(
            (n, d), chunks=(-(-n // int(blocks)), d)
        )
        local = A.compute()
        # Data that nothing fits, so that no method arrives and stops.
        y = np.random.default_rng(1).rayleigh(size=n)

        def costs(matrix: Any, method: str) -> list[float]:
            settings = {"method": method, "init": "random"}
            return [
                scoring.seconds_per_iteration(matrix, y, settings, count(2, 8, 8), 1)
                for _ in range(count(1, 4, 6))
            ][count(0, 1, 1) :]

        found = {"local": costs(pr.prepare(local), "bwgd")}
        where = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
        with (
            tempfile.TemporaryDirectory() as spill,
            distributed.Client(**where, host="127.0.0.1", local_directory=spill),
        ):
            tall = pr.prepare(A)
            return found | {method: costs(tall, method) for method in ("bwgd", "auto", "bwgd-ds")}

    track_bwgd = tracked("bwgd", "seconds")
    track_auto = tracked("auto", "seconds")
    track_bwgd_ds = tracked("bwgd-ds", "seconds")
    track_bwgd_without_dask = tracked("local", "seconds")
