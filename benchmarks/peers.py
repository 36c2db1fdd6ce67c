"""`auto` beside the peers, and how its cost grows."""

from functools import partial
from typing import Any, ClassVar

import pr_numba as pr

from .table import Cells, _Table, tracked
from .tiers import TIER, by_tier


class Peers(_Table):
    """The cases of `pr_baselines.head_to_head`, which is too heavy to import for their names."""

    params: ClassVar = [
        by_tier(
            ["real 650x200"],
            [
                "real 650x200",
                "real 4000x1000",
                "real 16000x2000",
                "real 4000x1000, prepared",
                "complex 1200x200",
                "complex 6000x1000",
                "complex 1536x256, 1024 signals",
                "256x256 image, 6 masks",
            ],
            [],
        )
    ]
    param_names: ClassVar = ["problem"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_baselines.head_to_head import race

        return race(cell[0]) if TIER == "slow" else race(cell[0], problems=1)

    track_speedup = tracked("ratio", "times as fast")
    track_time_of_auto = tracked("auto", "seconds")
    track_time_of_peer = tracked("peer", "seconds")


class Growth(_Table):
    """The time for ten times the rows or the signals, and the memory above the inputs."""

    params: ClassVar = [by_tier(["small"], ["large"], [])]
    param_names: ClassVar = ["size"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_numba.bench.timing import interleaved, peak_bytes

        def solver(n: int, d: int, k: int | None = None) -> Any:
            return partial(pr.solve, *pr.problems.generate(n, d, k=k)[:2])

        def tenfold(one: Any, ten: Any) -> float:
            seconds = interleaved({"one": one, "ten": ten}, 3)
            return seconds["ten"] / seconds["one"]

        unit = 100 if cell[0] == "large" else 5
        large = solver(160 * unit, 20 * unit)
        large()
        return {
            "memory": peak_bytes(large) / large.args[0].nbytes,
            "rows": tenfold(solver(200 * unit, 2 * unit), solver(2000 * unit, 2 * unit)),
            "signals": tenfold(solver(6 * unit, unit, 8 * unit), solver(6 * unit, unit, 80 * unit)),
        }

    track_peak_memory = tracked("memory", "times the matrix")
    track_ten_times_the_rows = tracked("rows", "times as long")
    track_ten_times_the_signals = tracked("signals", "times as long")
