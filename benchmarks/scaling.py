"""Cost per iteration and time to 1e-9, against d and against n / d, on Gaussian problems."""

from typing import Any, ClassVar

import pr_numba as pr

from .helpers import scoring, to_target
from .helpers.table import Cells
from .helpers.tiers import (
    CROSSING_D,
    CROSSING_RATIO,
    FIELDS,
    MAIN_METHODS,
    OTHER_METHODS,
    TIER,
    by_tier,
)
from .helpers.versions import versioned

_NAMES = ["method", "field", "n / d", "d"]
_MAIN: list[list[Any]] = [
    by_tier(MAIN_METHODS[:2], MAIN_METHODS, []),
    by_tier(FIELDS[:1], FIELDS, []),
    by_tier([6, 12], [6, 12, 24, 48], [], regress=[6]),
    by_tier([60, 120], [60, 120, 240, 480], [960, 1920], regress=[120]),
]
_OTHERS: list[list[Any]] = [
    OTHER_METHODS,
    FIELDS,
    by_tier([8], [8], [24]),
    by_tier([30], [100], [200, 800]),
]


def _gaussian(seed: int, field: str, ratio: int, d: int) -> Any:
    if TIER == "slow" and ratio * d * d > 1e8:
        raise NotImplementedError
    return pr.problems.generate(ratio * d, d, field=field, seed=seed)


def _on_the_lines(seed: int, field: str, ratio: int, d: int) -> Any:
    if TIER != "slow" and ratio != CROSSING_RATIO and d != CROSSING_D:
        raise NotImplementedError
    return _gaussian(seed, field, ratio, d)


_versioned = versioned(scoring, to_target, _gaussian, _on_the_lines)


class _Raw(to_target._Planned):
    """From (A, y), with checks, factoring and the start on the clock."""

    params: ClassVar = _MAIN
    param_names: ClassVar = _NAMES
    problem = staticmethod(_on_the_lines)

    def setup_cache(self) -> Cells:
        return self.fill()


class _Prepared(_Raw):
    """From a matrix that has been through `prepare`, and one earlier solve."""

    is_prepared = times_an_iteration = True

    def setup_cache(self) -> Cells:
        return self.fill()


class _Others(_Raw):
    """Every other method, plug-ins included, on fewer sizes."""

    params: ClassVar = _OTHERS
    problem = staticmethod(_gaussian)
    times_an_iteration = True

    def setup_cache(self) -> Cells:
        return self.fill()


@_versioned
class Raw(_Raw, to_target._Times): ...


@_versioned
class RawCounts(_Raw, to_target._Counts): ...


@_versioned
class Prepared(_Prepared, to_target._Times): ...


@_versioned
class Iteration(_Prepared, to_target._IterationCost): ...


@_versioned
class OtherMethods(_Others, to_target._Times): ...


@_versioned
class OtherCounts(_Others, to_target._Counts, to_target._IterationCost): ...
