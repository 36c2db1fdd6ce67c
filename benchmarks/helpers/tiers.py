"""Which sizes and methods a run covers. PR_NUMBA_TIER picks the tier."""

import os
from typing import TypeVar

import pr_numba

T = TypeVar("T")
_TIERS = ("quick", "regress", "default", "slow")
TIER = os.environ.get("PR_NUMBA_TIER", "default")
if TIER not in _TIERS:
    raise ValueError(f"PR_NUMBA_TIER is {TIER!r}; choose from {', '.join(_TIERS)}")


def by_tier(
    quick: list[T], default: list[T], slow: list[T], regress: list[T] | None = None
) -> list[T]:
    """The slow tier adds to the default one, which `make regress` uses unless it has its own."""
    return dict(zip(_TIERS, (quick, regress or default, default, default + slow), strict=True))[
        TIER
    ]


def count(quick: int, default: int, slow: int) -> int:
    return {"quick": quick, "slow": slow}.get(TIER, default)


FIELDS = ["real", "complex"]
# The lines of sizes along n / d and along d cross here. Only the slow tier fills in the grid.
CROSSING_RATIO, CROSSING_D = 6, 120
TIMEOUT = 8 * 3600 if TIER == "slow" else 900
ROUNDS = 4 if TIER == "regress" else count(1, 2, 4)

# Written out, since asv needs the same parameters from every commit that it compares.
MAIN_METHODS = ["auto", "bwgd-ds", "wf", "amplitude-gd", "gauss-newton"]
PEERS = ["numpy-lbfgs", "scipy-lbfgs", "solvephase"]
_OTHERS = ["vamp", "bwgd", "bwgd-ds-loss", "bwgd-ds-oracle", "twf", "taf", "raf", "rwf"]
_OTHERS += ["perturbed-af", "accelerated-gd", "gerchberg-saxton", "fienup", "kaczmarz", *PEERS]
_CONVEX = ["phaselift", "phasemax", "sketchy-cgm"]
SPARSE_METHODS = ["copram", "sparta"]
_PLUG_INS = [
    m for m in pr_numba.methods() if m not in (*MAIN_METHODS, *_OTHERS, *_CONVEX, *SPARSE_METHODS)
]
OTHER_METHODS = by_tier(["rwf", "scipy-lbfgs"], _OTHERS, _CONVEX, ["vamp", "kaczmarz"]) + _PLUG_INS


def dimensions(shape: str) -> tuple[int, int]:
    n, d = shape.split("x")
    return int(n), int(d)
