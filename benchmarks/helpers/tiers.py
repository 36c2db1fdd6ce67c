"""Which sizes and methods a run covers. Set PR_NUMBA_TIER to quick, default or slow."""

import os
from typing import TypeVar

import pr_numba

T = TypeVar("T")
TIER = os.environ.get("PR_NUMBA_TIER", "default")
if TIER not in ("quick", "default", "slow"):
    raise ValueError(f"PR_NUMBA_TIER is {TIER!r}; choose from quick, default, slow")

# Thousands of passes a solve: only the slow tier runs these on the largest shapes.
_LONG = ("bwgd-ds-loss", "bwgd-ds-oracle")
_SLOW_TIER_ONLY = ("phaselift", "phasemax", "sketchy-cgm")


def by_tier(quick: list[T], default: list[T], slow: list[T]) -> list[T]:
    """The slow tier adds to the default one."""
    return {"quick": quick, "default": default, "slow": default + slow}[TIER]


METHODS = by_tier(
    ["auto", "bwgd-ds", "wf"],
    [name for name in pr_numba.methods() if name not in _SLOW_TIER_ONLY],
    list(_SLOW_TIER_ONLY),
)
FIELDS = ["real", "complex"]
SHAPES = by_tier(
    ["400x50"], ["400x50", "1600x200", "4800x200", "6000x1000"], ["12000x2000", "24000x4000"]
)
TIMEOUT = 8 * 3600 if TIER == "slow" else 900


def dimensions(shape: str) -> tuple[int, int]:
    n, d = shape.split("x")
    return int(n), int(d)


def is_covered(method: str, field: str, shape: str) -> bool:
    d = dimensions(shape)[1]
    if TIER == "slow":
        return True
    if method in _LONG:
        return d <= (200 if field == "real" else 50)
    return d < 1000 or field == "real" or method in ("auto", "bwgd-ds")
