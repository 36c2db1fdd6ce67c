"""The pieces of a solve: the step, whitening, the start, and starting Python."""

from typing import Any, ClassVar

import pr_numba as pr

from .table import Cells, _Table, tracked
from .tiers import FIELDS, SHAPES, TIER, by_tier, dimensions


class Step(_Table):
    """The fused step, timed in turns with its rivals."""

    params: ClassVar = [
        by_tier(["650x200"], ["650x200", "16000x2000", "200000x200"], ["24000x4000"]),
        by_tier(["float64"], ["float64", "complex128"], ["float32", "complex64"]),
    ]
    param_names: ClassVar = ["n x d", "dtype"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_numba.bench.step import step_seconds

        seconds = step_seconds(*dimensions(cell[0]), cell[1], 15 if TIER == "slow" else 3)
        fused = seconds["fused"]
        return {"time": fused, "numpy": seconds["numpy"] / fused, "read": fused / seconds["read"]}

    track_time = tracked("time", "seconds")
    track_speedup_over_numpy = tracked("numpy", "times as fast")
    track_cost_in_reads = tracked("read", "reads of the matrix")


class Preparation(_Table):
    """What comes before the first iteration."""

    params: ClassVar = [FIELDS, SHAPES]
    param_names: ClassVar = ["field", "n x d"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_numba.bench.timing import interleaved

        A, y, _ = pr.problems.generate(*dimensions(cell[1]), field=cell[0])
        seconds = interleaved({"whiten": lambda: pr.whiten(A), "prepare": lambda: pr.prepare(A)}, 2)
        prepared = pr.prepare(A)
        for init in ("spectral", "optimal"):
            runs = [pr.solve(prepared, y, method="bwgd", init=init, max_iter=0) for _ in range(3)]
            seconds[init] = sorted(run.seconds["start"] for run in runs)[1]
        return seconds

    track_whiten = tracked("whiten", "seconds")
    track_prepare = tracked("prepare", "seconds")
    track_spectral_start = tracked("spectral", "seconds")
    track_optimal_start = tracked("optimal", "seconds")


class NewProcess(_Table):
    """From a new interpreter to the first answer. The larger shape needs threaded kernels."""

    params: ClassVar = [by_tier(["650x200"], ["650x200", "4000x1000"], [])]
    param_names: ClassVar = ["n x d"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_numba.bench.startup import startup_seconds

        seconds = startup_seconds(*dimensions(cell[0]))
        return {f"{cache} {event}": t for cache in seconds for event, t in seconds[cache].items()}

    track_import_cold_cache = tracked("cold import", "seconds")
    track_import_warm_cache = tracked("warm import", "seconds")
    track_first_answer_cold_cache = tracked("cold first answer", "seconds")
    track_first_answer_warm_cache = tracked("warm first answer", "seconds")
