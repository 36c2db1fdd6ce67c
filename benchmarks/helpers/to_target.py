"""The base of the benchmarks that time methods to a true error under 1e-9."""

import itertools
import statistics
import time
from functools import partial
from typing import Any

import pr_numba as pr

from .scoring import TARGET, error_of, seconds_per_iteration, settings_for, up_to_target
from .table import Cells, Table, Values, look_up, tracked
from .tiers import PEERS, TIER, count
from .timing import PAUSE, Timed, seconds_of

SEEDS = range(count(2, 3, 9))
_MOST_SECONDS = count(30, 30, 600)
_SECONDS_A_ROUND, _MOST_REPEATS = 0.08, 20


class _Planned(Table):
    """`setup_cache` finds the iterations that each seed needs."""

    is_prepared = times_an_iteration = False

    def problem(self, seed: int, *cell: Any) -> Any:
        raise NotImplementedError

    def _matrix(self, instance: Any) -> Any:
        return pr.prepare(instance.A) if self.is_prepared else instance.A

    def measure(self, *cell: Any) -> Values:
        plans, costs = [], []
        for seed in SEEDS:
            instance = self.problem(seed, *cell[1:])
            matrix = self._matrix(instance)
            settings = settings_for(cell[0], instance, **_best_threads(cell[0], instance))
            if plan := up_to_target(matrix, instance, {**settings, "max_time": _MOST_SECONDS}):
                plans.append((seed, plan))
            if self.times_an_iteration and TIER != "regress":
                # The iterations of a small problem are lost in the noise of the rest of a solve.
                tries = 3 if len(instance.y) * len(instance.x) > 2e5 else 12
                brief = (2, tries // 3) if cell[0] == "gauss-newton" else (10, tries)
                start = {**settings, "init": "random"}
                costs.append(seconds_per_iteration(matrix, instance.y, start, *brief))
        iterations = [plan["max_iter"] for _, plan in plans]
        return {
            "plans": plans,
            "iterations": statistics.median(iterations) if plans else [],
            "failures": 100 * (1 - len(plans) / len(SEEDS)),
            "cost": costs or None,
        }


class _Counts:
    """Apart from `_Times`, since asv would call its `setup` for these too."""

    track_iterations = tracked("iterations", "iterations")
    track_failure_rate = tracked("failures", "%")


class _IterationCost:
    track_time_per_iteration = tracked("cost", "seconds")


class _Times(_Planned, Timed):
    """Each sample times one seed, for just those iterations."""

    warmup_time = 0.0
    _result: Any

    def time_to_target(self, *_: Any) -> None:
        self._result = self._solve()

    def setup(self, cells: Cells, *cell: Any) -> None:
        """asv calls this before every sample."""
        if getattr(self, "_cell", None) != cell:
            if (plans := look_up(cells, cell, "plans")) is None:
                raise NotImplementedError  # How asv is told to skip.
            self._cell, self._turns = cell, itertools.cycle(self._warmed(plans, cell))
        self._instance, self._solve = next(self._turns)
        self._result = None

    def _warmed(self, plans: list[Any], cell: tuple[Any, ...]) -> list[tuple[Any, Any]]:
        turns = []
        for seed, plan in plans:
            instance = self.problem(seed, *cell[1:])
            turns.append((instance, partial(pr.solve, self._matrix(instance), instance.y, **plan)))
        time.sleep(PAUSE)
        for _, solve in turns if self.is_prepared else turns[:1]:
            solve(max_iter=1)
        # An iteration tells a solve of milliseconds, which is cheap to repeat, from a long one.
        is_short = seconds_of(partial(solve, max_iter=1)) < _SECONDS_A_ROUND / 4
        repeats = _SECONDS_A_ROUND / (seconds_of(solve) * len(turns)) if is_short else 1
        self.repeat = len(turns) * max(1, min(int(repeats), _MOST_REPEATS))
        return turns

    def teardown(self, *_: Any) -> None:
        result = getattr(self, "_result", None)
        # Rounding may differ from the watched run's, but never by an iteration's worth of error.
        if result is not None and not error_of(result.x, self._instance) < 2 * TARGET:
            raise RuntimeError("the timed run missed the target that the watched run reached")


def _best_threads(method: str, instance: Any) -> dict[str, int]:
    """A peer's BLAS runs on one thread or on all, whichever is quicker here."""
    if method not in PEERS:
        return {}
    solve = partial(pr.solve, instance.A, instance.y, **settings_for(method, instance, max_iter=20))
    choices: list[dict[str, int]] = [{"threads": 1}, {}]
    return min(choices, key=lambda c: min(seconds_of(partial(solve, **c)) for _ in range(2)))
