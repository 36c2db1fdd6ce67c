"""Many signals, and how time and memory grow."""

import contextlib
import time
import tracemalloc
from functools import lru_cache, partial
from typing import Any, ClassVar

import pr_numba as pr

from .helpers import scoring, timing
from .helpers.table import Cells, Table, Values, tracked
from .helpers.tiers import FIELDS, MAIN_METHODS, OTHER_METHODS, TIMEOUT, by_tier, count, dimensions
from .helpers.versions import versioned


@lru_cache(1)
def _many(field: str, snr_db: float | None, signals: int) -> timing.Work:
    A, y, _ = pr.problems.generate(384, 64, field=field, k=signals, snr_db=snr_db, noise="poisson")
    time.sleep(timing.PAUSE)
    return partial(pr.solve, A, y)


@versioned(_many)
class ManySignals(timing.Timed):
    """A plain solve at 384 x 64, with and without shot noise."""

    params: ClassVar = [by_tier(FIELDS[:1], FIELDS, []), [None, 26], by_tier([16], [512], [8192])]
    param_names: ClassVar = ["field", "dB", "signals"]

    def setup(self, *cell: Any) -> None:
        self.solve = _many(*cell)

    def time_solve(self, *_: Any) -> None:
        self.solve()


@versioned(timing)
class Growth(Table):
    """The time for ten times the rows or the signals, and the memory above the inputs."""

    params: ClassVar = [by_tier([5], [100], [])]
    param_names: ClassVar = ["scale"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        def solver(n: int, d: int, k: int | None = None) -> Any:
            solve = partial(pr.solve, *pr.problems.generate(n, d, k=k)[:2])
            solve()
            return solve

        def tenfold(one: timing.Work, ten: timing.Work) -> list[float]:
            seconds = timing.interleaved({"one": one, "ten": ten}, count(2, 3, 9))
            return timing.ratios(seconds["ten"], seconds["one"])

        unit = cell[0]
        large = solver(160 * unit, 20 * unit)
        tracemalloc.start()
        large()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return {
            "memory": peak / large.args[0].nbytes,
            "rows": tenfold(solver(200 * unit, 2 * unit), solver(2000 * unit, 2 * unit)),
            "signals": tenfold(solver(6 * unit, unit, 8 * unit), solver(6 * unit, unit, 80 * unit)),
        }

    track_peak_memory = tracked("memory", "times the matrix")
    track_ten_times_the_rows = tracked("rows", "times as long")
    track_ten_times_the_signals = tracked("signals", "times as long")


@versioned(scoring.settings_for)
class Memory:
    """The whole process at its peak: the interpreter, the libraries and the inputs included."""

    params: ClassVar = [
        by_tier(MAIN_METHODS[:1], MAIN_METHODS, OTHER_METHODS),
        by_tier(["400x50"], ["6000x500"], ["24000x4000"]),
    ]
    param_names: ClassVar = ["method", "n x d"]
    timeout = TIMEOUT

    def setup_cache(self) -> None:
        """Compile in another process, since the compiler's own peak would count."""
        for method in self.params[0]:
            with contextlib.suppress(Exception):  # The method's own benchmark reports it.
                self.setup(method, self.params[1][0])
                self.peakmem_three_iterations()

    def setup(self, method: str, shape: str) -> None:
        self.instance = pr.problems.generate(*dimensions(shape))
        self.settings = scoring.settings_for(method, self.instance, max_iter=3)

    def peakmem_three_iterations(self, *_: str) -> None:
        pr.solve(self.instance.A, self.instance.y, **self.settings)
