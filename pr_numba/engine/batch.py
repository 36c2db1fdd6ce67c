"""Signals that are solved together, in the units that every method works in."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from pr_numba.arrays import Array, row_dots, row_norms
from pr_numba.checks import as_numbers
from pr_numba.errors import InputError
from pr_numba.kernels.rules import MISSING
from pr_numba.sensing.base import COMPLEX, Sensing


class Batch:
    """A matrix and k rows of amplitudes, each scaled so that its squares sum to n.

    The whitened signal then has norm one, as the smoothing rules assume, and the root mean square
    misfit is the relative residual.
    """

    # Set by the loop, for methods that cannot yield; true when they should return.
    report: Callable[[Array, Array], bool]

    def __init__(
        self, sensing: Sensing, amplitudes: Array, columns: Array, rng: np.random.Generator
    ) -> None:
        """Takes over `amplitudes`, where NaN is a missing value and no row is all zero."""
        self.sensing, self.columns, self.rng = sensing, columns, rng
        gaps = np.isnan(amplitudes)
        amplitudes[gaps] = 0.0
        largest = amplitudes.max(axis=1)
        amplitudes /= largest[:, None]  # First, to keep the squares in range.
        level = np.sqrt(row_dots(amplitudes, amplitudes) / sensing.shape[0])
        amplitudes /= level[:, None]
        amplitudes[gaps] = MISSING
        self.y = amplitudes
        # The user's signal is ours times `unit`.
        self.unit = largest / sensing.scale * level
        # The share of each signal's measurements that are there.
        self.present = 1.0 - gaps.sum(axis=1) / sensing.shape[0]
        # Each signal's place in the batch that the run began with.
        self.slots = np.arange(len(columns))
        # A method that yields other coordinates puts the map back to signals here.
        self.to_signal: Callable[[Array], Array] = lambda x: x
        # True once the solve has been called off, as by Ctrl-C in another thread.
        self.is_halted: Callable[[], object] = bool
        self._held: list[SimpleNamespace] = []

    def __len__(self) -> int:
        return len(self.y)

    def copy(self) -> Batch:
        other = object.__new__(Batch)
        vars(other).update(vars(self), _held=[])
        return other

    def __getitem__(self, signals: Array) -> Batch:
        other = self.copy()
        other.keep(signals)
        return other

    def with_rows(self, sensing: Sensing, y: Array) -> Batch:
        """The same signals under other rows. `y` is in this batch's units, with NaN for a gap."""
        other = Batch(sensing, y, self.columns, self.rng)
        other.unit *= self.unit * self.sensing.scale
        other.slots, other.is_halted = self.slots, self.is_halted
        return other

    def hold(self, **per_signal: Any) -> SimpleNamespace:
        """A home for a method's arrays, from which the loop drops the signals that have ended."""
        self._held.append(SimpleNamespace(**per_signal))
        return self._held[-1]

    def keep(self, signals: Array) -> None:
        self.y, self.unit, self.present = self.y[signals], self.unit[signals], self.present[signals]
        self.columns, self.slots = self.columns[signals], self.slots[signals]
        for state in self._held:
            vars(state).update({name: value[signals] for name, value in vars(state).items()})

    def residual(self, x: Array) -> Array:
        """The relative residual, from the matrix at its full precision."""
        return np.sqrt(self.sensing.misfit(x, self.y))

    def evenly_weighted_residual(self, x: Array) -> Array:
        """The relative residual with every row scaled to norm one."""
        assert self.sensing.row_power is not None
        norms = np.sqrt(self.sensing.row_power)
        weights = (self.y >= 0) / np.where(norms > 0, norms, np.inf)
        gaps = (np.abs(self.sensing.forward(x)) - self.y) * weights
        return row_norms(gaps) / row_norms(self.y * weights)

    def from_user(self, signals: Array) -> Array:
        """Our rows, in our units, of a (d, 1) or (d, k) array from `as_signals`."""
        chosen = signals.T if signals.shape[1] == 1 else signals.T[self.columns]
        return np.ascontiguousarray(chosen / self.unit[:, None], self.sensing.signal_dtype)

    def to_user(self, x: Array) -> Array:
        return self.sensing.canonical(x) * self.unit[:, None]


def as_signals(values: Any, name: str, sensing: Sensing, count: int) -> Array:
    """A user's guess at the signals, or their truth, checked and shaped (d, 1) or (d, k)."""
    signals, d = as_numbers(values, name), sensing.shape[1]
    if sensing.rank > 1:
        if signals.shape != (shape := (d // sensing.rank, sensing.rank)):
            raise InputError(f"{name} has shape {signals.shape}, but must be the factor, {shape}")
        signals = signals.T.ravel()
    if signals.shape not in ((d,), (d, 1), (d, count)):
        shapes = f"({d},)" + (f" or ({d}, {count})" if count > 1 else "")
        raise InputError(f"{name} has shape {signals.shape}, but must be {shapes}")
    if not np.isfinite(signals).all():
        raise InputError(f"{name} holds NaN or infinity; every entry must be finite")
    if signals.dtype.kind == "c" and sensing.signal_dtype != COMPLEX:
        if signals.imag.any():
            raise InputError(f"{name} is complex but the signal is real; use field='complex'")
        signals = signals.real
    return signals.reshape(d, -1)
