"""The public BWGD-DS step."""

import time
from functools import lru_cache
from typing import Any, ClassVar

import pr_numba as pr

from .helpers import step_rivals, timing
from .helpers.table import Cells, Table, Values, tracked
from .helpers.tiers import by_tier, count, dimensions
from .helpers.versions import versioned

_DTYPES = ["float32", "float64", "complex64", "complex128"]
_SHAPES = by_tier(
    ["650x200"], ["650x200", "12000x1000"], ["16000x2000", "200000x200", "24000x4000"]
)


@lru_cache(1)
def _warm_inputs(shape: str, dtype: str) -> tuple[Any, ...]:
    inputs = step_rivals.step_inputs(*dimensions(shape), dtype)
    pr.kernels.bwgd_ds_step(*inputs)
    time.sleep(timing.PAUSE)
    return inputs


@versioned(step_rivals.step_inputs, _warm_inputs)
class Step(timing.Timed):
    params: ClassVar = [_SHAPES, by_tier(["float64"], _DTYPES, [])]
    param_names: ClassVar = ["n x d", "dtype"]

    def setup(self, shape: str, dtype: str) -> None:
        self.inputs = _warm_inputs(shape, dtype)

    def time_step(self, *_: str) -> None:
        pr.kernels.bwgd_ds_step(*self.inputs)


@versioned(step_rivals, timing)
class StepCost(Table):
    """The step in turns with its rivals. A read is the quicker of gemv and a threaded sum."""

    params: ClassVar = Step.params
    param_names: ClassVar = Step.param_names

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        inputs = W, _, _, u, _ = _warm_inputs(*cell)
        flat = W.view(W.real.dtype).ravel()
        step_rivals.read_once(flat)
        rivals: dict[str, timing.Work] = {
            "step": lambda: pr.kernels.bwgd_ds_step(*inputs),
            "sum": lambda: step_rivals.read_once(flat),
            "numpy": lambda: step_rivals.numpy_step(*inputs),
            "gemv": lambda: W @ u,
        }
        seconds = timing.interleaved(rivals, count(2, 3, 15))
        read = list(map(min, seconds["sum"], seconds["gemv"]))
        return {
            "numpy": timing.ratios(seconds["step"], seconds["numpy"]),
            "read": timing.ratios(seconds["step"], read),
        }

    track_cost_in_numpy_steps = tracked("numpy", "NumPy steps")
    track_cost_in_reads = tracked("read", "reads of the matrix")
