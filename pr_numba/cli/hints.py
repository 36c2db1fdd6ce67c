"""Mistakes that only the command invites: a forgotten --phases, and files in the wrong order."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import pr_numba as pr
from pr_numba.arrays import Array
from pr_numba.errors import InputError

_SIGNALS, _SECONDS = 4, 5.0
_SWAPPED = "A trial fits with the files the other way round: the matrix comes first."
_PHASES = "A trial fits far better with the matrix taken as phases: use {}."


def _misfit(A: Any, y: Array, given: Namespace, **changes: Any) -> float:
    """The median residual of a brief fit of a few signals, allowing for what it can absorb."""
    settings = {"measured": given.measured, "nan_policy": given.nan_policy, "field": given.field}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            few = y.reshape(len(y), -1)
            result = pr.solve(
                A,
                few[:, :: -(-few.shape[1] // _SIGNALS)],
                restarts=0,
                max_time=_SECONDS,
                **settings | changes,
            )
        except (InputError, ValueError, ZeroDivisionError):
            return np.inf
    freedom = 1 - result.x[:, 0].nbytes / 8 / len(y)
    return float(np.median(result.residual) / freedom**0.5) if freedom > 0.2 else np.inf


def _readings(matrix: Array, given: Namespace) -> Iterator[tuple[Array, str]]:
    if matrix.dtype.kind != "c" and not (given.phases or given.phases_degrees):
        largest = float(np.abs(matrix.astype(float)).max(initial=0))
        if 1.5 < largest < 13:
            yield np.exp(1j * matrix), "--phases"
        elif 60 < largest <= 720:
            yield np.exp(1j * np.radians(matrix, dtype=float)), "--phases-degrees"


def hint_for(stored: Any, A: Any, y: Array, given: Namespace) -> str | None:
    """After a solve that failed or was refused. `stored` is the matrix as its file has it."""
    if not isinstance(stored, np.ndarray) or stored.size + y.size > 1e8:
        return None
    trials = [
        (_misfit(phases, y, given, field="auto"), _PHASES.format(flag))
        for phases, flag in _readings(stored, given)
    ]
    if y.ndim == 2:
        as_matrix = (
            np.exp(1j * y)
            if given.phases
            else np.exp(1j * np.pi / 180 * y)
            if given.phases_degrees
            else y
        )
        trials.append((_misfit(as_matrix, stored, given), _SWAPPED))
    misfit, hint = min(trials, default=(np.inf, ""))
    return hint if misfit < min(0.7 * _misfit(A, y, given), 0.3) else None
