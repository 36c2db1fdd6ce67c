"""Every method, across n and d."""

import contextlib
from typing import Any, ClassVar

import pr_numba as pr

from .table import Cells, _Table, tracked
from .tiers import FIELDS, METHODS, SHAPES, TIER, TIMEOUT, by_tier, dimensions, is_covered

_MOST_SECONDS = 600 if TIER == "slow" else 30


class ToTarget(_Table):
    """Time and iterations to a true error under 1e-9."""

    params: ClassVar = [METHODS, FIELDS, SHAPES]
    param_names: ClassVar = ["method", "field", "n x d"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any] | None:
        from pr_numba.bench.trial import seconds_per_iteration, timed_trial

        method, field, shape = cell
        if not is_covered(*cell):
            return None
        instance = pr.problems.generate(*dimensions(shape), field=field)
        raw = timed_trial(method, instance, max_time=_MOST_SECONDS)
        again = timed_trial(method, instance, matrix=pr.prepare(instance.A), max_time=_MOST_SECONDS)
        return {
            "raw": raw.seconds and raw.seconds["total"],
            "prepared": again.seconds and again.seconds["total"],
            "iterations": raw.n_iter if raw.reached else None,
            "each": seconds_per_iteration(method, instance, 10, init="random"),
        }

    track_time_from_raw_data = tracked("raw", "seconds")
    track_time_when_prepared = tracked("prepared", "seconds")
    track_time_per_iteration = tracked("each", "seconds")
    track_iterations = tracked("iterations", "iterations")


class Success(_Table):
    """The share of seeded Gaussian problems solved to 1e-9, at d = 50."""

    params: ClassVar = [METHODS, by_tier(["real 200"], ["real 125", "real 200", "complex 200"], [])]
    param_names: ClassVar = ["method", "field and n"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any] | None:
        from pr_numba.bench.trial import success_rate

        field, n = cell[1].split()
        limits = {"max_iter": 4000, "max_time": _MOST_SECONDS}
        trials = {"quick": 3, "default": 10, "slow": 100}[TIER]
        return {"rate": success_rate(cell[0], trials, int(n), 50, field=field, options=limits)}

    track_success_rate = tracked("rate", "%")


class Memory:
    """The whole process at its peak: the interpreter, the libraries and the inputs included."""

    params: ClassVar = [METHODS, by_tier(["400x50"], ["6000x500"], ["24000x4000"])]
    param_names: ClassVar = ["method", "n x d"]
    timeout = TIMEOUT

    def setup_cache(self) -> None:
        """Compile in another process, since the compiler's own peak would count."""
        for method in METHODS:
            with contextlib.suppress(Exception):  # The method's own benchmark reports it.
                self.setup(method, self.params[1][0])
                self.peakmem_three_iterations()

    def setup(self, method: str, shape: str) -> None:
        from pr_numba.bench.trial import settings_for
        from pr_numba.solvers.registry import find_method

        chosen, (n, d) = find_method(method), dimensions(shape)
        if "real" not in chosen.fields or d > chosen.most_columns:
            raise NotImplementedError  # How asv is told to skip.
        self.instance = pr.problems.generate(n, d)
        self.settings = settings_for(method, self.instance, max_iter=3)

    def peakmem_three_iterations(self, *_: str) -> None:
        pr.solve(self.instance.A, self.instance.y, **self.settings)
