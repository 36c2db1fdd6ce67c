"""The form in which a stage reads the matrix."""

import math
from typing import NamedTuple

from pr_numba.engine.batch import Batch
from pr_numba.engine.run import Run
from pr_numba.sensing.base import Sensing
from pr_numba.sensing.whitening.factor import Whitener

# For each signal, counting those that show the matrix to be well conditioned.
_PASSES_SAVED = 35


class Route(NamedTuple):
    """The matrix that the passes read, often a twin with fewer digits, and its preconditioner."""

    sensing: Sensing
    whitener: Whitener


def factored(sensing: Sensing) -> Route:
    twin = sensing.factored
    return Route(twin, twin.whitener)


def full_precision(sensing: Sensing) -> Route:
    """With few measurements, message passing amplifies rounding too much for single precision."""
    return Route(sensing, sensing.whitener)


def unfactored(signals: int, sensing: Sensing) -> Route:
    """Only for a matrix that `is_plain`."""
    return Route(sensing.coarse(signals), sensing.column_scaling)


def factoring_pays(run: Run, batch: Batch) -> bool:
    """False where the passes that a factor saves cost less than it does, and it is not needed."""
    sensing = batch.sensing
    is_paid_for = run.controls.is_prepared and sensing.factor_cost < math.inf
    if is_paid_for or sensing.has_uneven_rows or sensing.distinct_share < 0.9:
        return True
    if sensing.factor_cost < _PASSES_SAVED * (signals := run.controls.signal_count):
        return True
    return not run.controls.timed("setup", lambda: sensing.coarse(signals).is_plain)
