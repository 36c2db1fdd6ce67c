"""Operators, higher rank and Dask."""

from typing import Any, ClassVar

import pr_numba as pr

from .table import Cells, _Table, tracked
from .tiers import TIER, by_tier


class Operators(_Table):
    """Time to 1e-9 for matrices that are not arrays."""

    params: ClassVar = [["auto", "bwgd-ds"], ["sparse", "operator", "masks"]]
    param_names: ClassVar = ["method", "kind"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_numba.bench.trial import timed_trial
        from pr_numba.bench.unusual import operator_problem

        trial = timed_trial(cell[0], operator_problem(cell[1], 8 if TIER == "quick" else 32))
        return {"time": trial.seconds and trial.seconds["total"]}

    track_time = tracked("time", "seconds")


class HigherRank(_Table):
    """Real factors at d = 50 and n = 6dr, to 1e-9."""

    params: ClassVar = [["auto", "bwgd", "bwgd-ds"], by_tier([2], [2, 5], [3, 4])]
    param_names: ClassVar = ["method", "rank"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from statistics import median

        from pr_numba.bench.trial import score

        method, rank = cell
        count = {"quick": 2, "default": 10, "slow": 100}[TIER]
        problems = (pr.problems.generate(300 * rank, 50, rank=rank, seed=s) for s in range(count))
        runs = [trial.errors for trial in (score(method, p) for p in problems) if trial.reached]
        return {
            "rate": 100 * len(runs) / count,
            "iterations": median(map(len, runs)) if runs else None,
            "factor": median((e[-1] / e[-11]) ** 0.1 for e in runs) if runs else None,
        }

    track_success_rate = tracked("rate", "%")
    track_iterations = tracked("iterations", "iterations")
    track_contraction = tracked("factor", "error kept by a late iteration")


class Cluster(_Table):
    """A pass over a Dask array on two local workers, beside the same pass in one thread."""

    params: ClassVar = [
        by_tier(
            ["2000x20 in 2"],
            ["2000x20 in 2"],
            ["2000x20 in 32", "200000x200 in 2", "1000000x200 in 2"],
        )
    ]
    param_names: ClassVar = ["n x d and blocks"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_numba.bench.unusual import cluster_seconds

        from .tiers import dimensions

        shape, blocks = cell[0].split(" in ")
        return cluster_seconds(*dimensions(shape), int(blocks))

    track_plain_pass = tracked("plain", "seconds")
    track_pass_with_state = tracked("stateful", "seconds")
    track_bwgd_ds_iteration = tracked("bwgd-ds", "seconds")
    track_pass_in_one_thread = tracked("local", "seconds")
