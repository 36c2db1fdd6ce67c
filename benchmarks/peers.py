"""`auto` beside the peers."""

from typing import Any, ClassVar

from .helpers import race, timing
from .helpers.race import Case
from .helpers.table import Cells, Table, Values, for_asv, look_up, tracked
from .helpers.tiers import PEERS, by_tier, count
from .helpers.versions import versioned


@versioned(race, timing, *sorted(race.PEER_FILES.glob("*_[lb]*.py")))
class Peers(Table):
    cases: ClassVar = {
        "real 400x50": Case(400, 50),
        "real 650x200": Case(650, 200),
        "real 1600x200": Case(1600, 200),
        "real 4000x1000": Case(4000, 1000),
        "real 16000x2000": Case(16000, 2000),
        "real 4000x1000, both prepared": Case(4000, 1000, is_prepared=True),
        "complex 1200x200": Case(1200, 200, "complex"),
        "complex 6000x1000": Case(6000, 1000, "complex"),
        "256x256 image, 6 masks": Case(6, 256, "complex", is_image=True),
        "complex 1536x256, 1024 signals": Case(1536, 256, "complex", 1024),
        "complex 1536x256, 1024 noisy signals": Case(1536, 256, "complex", 1024, True),
        "complex 384x64, 8192 noisy signals": Case(384, 64, "complex", 8192, True),
    }
    params: ClassVar = [by_tier(["real 400x50"], list(cases), [])]
    param_names: ClassVar = ["problem"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        case = self.cases[cell[0]]
        if case.signals or case.is_image:  # Long enough to average out the draw by itself.
            return race.race(case, problems=count(1, 1, 3), rounds=count(2, 2, 3))
        is_large = case.n * case.d > 5e6
        return race.race(case, problems=count(1, 1 if is_large else 3, 7), rounds=2 + is_large)

    def track_time(self, cells: Cells, problem: str, solver: str) -> Any:
        return for_asv(look_up(cells, (problem,), solver))

    vars(track_time).update(
        params=[*params, ["auto", *PEERS]], param_names=["problem", "solver"], unit="seconds"
    )
    track_cost_against_quickest_peer = tracked("ratio", "times the peer's time")
