"""What `auto` recovers with no options, on seeds that no test uses."""

from typing import Any, ClassVar

import pr_numba as pr

from .table import Cells, _Table, tracked
from .tiers import FIELDS, TIER, by_tier

_FIRST_SEED = 10_000
_TRIALS = {"quick": 2, "default": 20, "slow": 200}[TIER]
_SIGNALS = ["one-hot", "non-negative"]
_MATRICES = [
    "binary",
    "signs",
    "phases",
    "ill-conditioned",
    "uneven-rows",
    "uneven-columns",
    "heavy-tailed",
    "repeated-rows",
    "real-gaussian",
    "complex-gaussian",
]


class FewMeasurements(_Table):
    """Gaussian problems at d = 200, to 1e-9."""

    params: ClassVar = [
        by_tier(
            ["real 400"],
            ["real 280", "real 400", "complex 500", "complex 700"],
            ["real 260", "complex 460"],
        )
    ]
    param_names: ClassVar = ["field and n"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_numba.bench.trial import success_rate

        field, n = cell[0].split()
        rate = success_rate("auto", 3 * _TRIALS, int(n), 200, first_seed=_FIRST_SEED, field=field)
        return {"rate": rate}

    track_success_rate = tracked("rate", "%")


class AwkwardProblems(_Table):
    """d = 100 and n = 4d (real) or 8d (complex), to 1e-6. With outliers, n = 8d and robust=True."""

    params: ClassVar = [
        by_tier(["binary", "outliers"], [*_MATRICES, *_SIGNALS, "outliers"], []),
        FIELDS,
    ]
    param_names: ClassVar = ["kind", "field"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from pr_numba.bench.trial import success_rate

        kind, field = cell
        problem: dict[str, Any] = {"signal" if kind in _SIGNALS else "matrix": kind}
        if kind == "outliers":
            problem = {"outliers": 0.05, "options": {"robust": True}}
        n = 400 if field == "real" and kind != "outliers" else 800
        problem.update(field=field, first_seed=_FIRST_SEED)
        return {"rate": success_rate("auto", _TRIALS, n, 100, 1e-6, **problem)}

    track_success_rate = tracked("rate", "%")


class Noise(_Table):
    """The median error at 800 x 100, over that of amplitude least squares started at the truth."""

    params: ClassVar = [by_tier([20], [10, 20, 40, 60], [15, 30]), FIELDS, ["gaussian", "poisson"]]
    param_names: ClassVar = ["dB", "field", "noise"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> dict[str, Any]:
        from statistics import median

        ratios = []
        for seed in range(_FIRST_SEED, _FIRST_SEED + _TRIALS):
            A, y, x = pr.problems.generate(
                800, 100, snr_db=cell[0], field=cell[1], noise=cell[2], seed=seed
            )
            ours, oracle = pr.solve(A, y), pr.solve(A, y, method="bwgd", init=x)
            ratios.append(pr.relative_error(ours.x, x) / pr.relative_error(oracle.x, x))
        return {"ratio": median(ratios)}

    track_error = tracked("ratio", "times that of least squares")
