"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from pr_numba.arrays import Array


class Status(StrEnum):
    """Why a solve ended."""

    EXACT = "exact"
    STATIONARY = "stationary"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    DIVERGED = "diverged"
    STOPPED = "stopped"


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of `solve`. For k signals, each scalar is an array of k.

    Attributes
    ----------
    x : (d,) or (d, k) array
        In double precision. The entry of largest magnitude (the first, in a tie) is real and
        positive. With `rank`, it is the (d, rank) factor: orthogonal columns, the longest first.
    status : Status
    residual : float
        `‖|A x| − y‖ / ‖y‖` of this `x`, on amplitudes, over the measurements that are present.
    n_iter : int
        Steps taken after the start, over every stage and restart.
    message : str
        What happened and, where it did not end well, what to try.
    history : (n_iter + 1,) or (max(n_iter) + 1, k) array, or None
        With `history=True`, the residual of the start and of each iterate; NaN once a signal ends.
    holdout_residual : float or None
        With `holdout`, the residual on the held-out rows of a fit that did not see them.
    seconds : dict
        The time spent on "setup", on the "start" and on "iterations".
    """

    x: Array = field(repr=False)
    status: Any
    residual: Any
    n_iter: Any
    message: str
    history: Array | None = field(default=None, repr=False)
    holdout_residual: Any = None
    seconds: dict[str, float] = field(default_factory=dict, repr=False)
    # Which stationary fits may be local minima, for the command's exit code.
    _in_doubt: Any = field(default=False, repr=False)
    # The message's remarks, and the count of clipped intensities, for merging chunks of signals.
    _notes: dict[str, list[int]] = field(default_factory=dict, repr=False)
    _clipped: int = field(default=0, repr=False)
    # Part of "setup" that we impose on methods that have no use for it; benchmarks take it off.
    _rank_check_seconds: float = field(default=0.0, repr=False)
