"""Many signals as a run of batches, so that working memory does not grow with their number."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pr_numba.arrays import Array, spans
from pr_numba.detector.measurements import Measurements
from pr_numba.diagnosis.messages import TOO_FEW_PRESENT, ZERO, advise, doubts
from pr_numba.engine.batch import Batch
from pr_numba.engine.blocks import plan_blocks, solve_blocks
from pr_numba.engine.method import Method
from pr_numba.engine.run import Controls, Run
from pr_numba.errors import InputError
from pr_numba.kernels.stopping import DIVERGED, EXACT, STOPPED
from pr_numba.runtime.memory import require_memory
from pr_numba.sensing.base import Sensing

# With more gaps than this, a factor of the rows that are present is worth its cost.
_MOST_GAPS_TO_MASK = 0.15
_FEWER = "pass fewer columns of y at a time"


def require_room_for_answers(d: int, k: int) -> None:
    """The least that a job needs, known before any of y is read."""
    require_memory(k * (8.0 * d + 64), f"solving {k:,} signals", _FEWER)


class Job:
    """One method on one matrix and all its signals, and the answers as they come in."""

    def __init__(
        self,
        method: Method,
        sensing: Sensing,
        data: Measurements,
        controls: Controls,
        callback: Callable[[int, Array], Any] | None,
        rank: int | None,
    ) -> None:
        self.method, self.sensing, self.data, self.controls = method, sensing, data, controls
        (n, d), k = sensing.shape, data.count
        answers = k * (d * sensing.signal_dtype.itemsize + 64)
        may_share = callback is None and sensing.kind == "dense"
        self._blocks, self._threads = (
            plan_blocks(n, k, may_share) if method.is_batched else (spans(k, 1), 1)
        )
        working = 128 * n * self._blocks[0].stop * self._threads
        require_memory(answers + working, f"solving {k:,} signals", _FEWER)
        self._lock, self._rank = threading.Lock(), rank
        self.x = np.zeros((k, d), sensing.signal_dtype)
        self.residual, self.n_iter = np.ones(k), np.zeros(k, np.int64)
        self.verdict, self.in_doubt = np.zeros(k, np.int64), np.zeros(k, bool)
        self.history: dict[int, list[float]] = {}
        # For each remark, how many signals it concerns and the first of them.
        self.notes: dict[str, list[int]] = {}
        self._subset: tuple[bytes, Sensing] | None = None
        self._callback, self._numpy_errors = callback, np.geterr()

    def run(
        self, init: str | Array, seed: int, options: dict[str, Any], advance: Callable[[int], Any]
    ) -> None:
        controls = self.controls

        def solve(block: slice) -> None:
            if block.start and controls.check_clock():
                self.verdict[block] = controls.halted
                return
            for batch in self._batches(block, np.random.default_rng([seed, block.start])):
                self._solve(
                    batch, init if isinstance(init, str) else batch.from_user(init), options
                )
            with self._lock:
                advance(block.stop - block.start)

        def halt() -> None:
            controls.halted = STOPPED

        if self._threads > 1 and not self.data.has_gaps:
            controls.timed("setup", self.method.set_up, self.sensing)
        controls.watcher, controls.threads = self._show if self._callback else None, self._threads
        try:
            solve_blocks(solve, self._blocks, self._threads, halt)
        finally:
            controls.watcher, controls.threads = None, 1

    def _batches(self, block: slice, rng: np.random.Generator) -> Iterator[Batch]:
        """The block's signals, grouped by the rows that they are solved on."""
        y, columns = self.data.amplitudes(block), np.arange(block.start, block.stop)
        (n, d), gaps = self.sensing.shape, np.isnan(y)
        missing = gaps.sum(axis=1)
        starved = missing >= n - d
        if starved.any() and self.data.count == 1:
            raise InputError(
                f"only {n - missing[0]} measurements are left in y, but there must be more than "
                f"d = {d}; measure more, or leave fewer out"
            )
        is_zero = ~starved & ~(y > 0).any(axis=1)
        pending = ~(starved | is_zero)
        if not pending.all():
            self._settle(columns[starved], np.nan, DIVERGED, TOO_FEW_PRESENT)
            self._settle(columns[is_zero], 0.0, EXACT, ZERO)
        whole = pending & (
            missing <= (_MOST_GAPS_TO_MASK * (n - d) if self.method.takes_gaps else 0)
        )
        if whole.any():
            yield Batch(self.sensing, y if whole.all() else y[whole], columns[whole], rng)
        patterns: dict[bytes, list[int]] = {}
        for signal in np.flatnonzero(pending & ~whole):
            patterns.setdefault(gaps[signal].tobytes(), []).append(int(signal))
        for pattern, signals in patterns.items():
            rows = ~gaps[signals[0]]
            subset = self._subset
            if subset is None or subset[0] != pattern:
                subset = pattern, self.controls.timed("setup", self.sensing.take, rows)
                self._subset = subset
            kept = np.ascontiguousarray(y[signals][:, rows])
            yield Batch(subset[1], kept, columns[signals], rng)

    def _settle(self, columns: Array, value: float, verdict: int, note: str) -> None:
        """Record signals that need no solve."""
        self.x[columns], self.residual[columns], self.verdict[columns] = value, value, verdict
        for column in columns:
            self.note(note, column)

    def _solve(self, batch: Batch, init: str | Array, options: dict[str, Any]) -> None:
        run, controls = Run(self.controls, len(batch)), self.controls
        batch.is_halted = lambda: controls.halted
        with np.errstate(all="ignore"):  # Overflow in a method ends as the status "diverged".
            outcome = self.method.solve(run, batch, init, options)
            columns = batch.columns
            self.x[columns], self.n_iter[columns] = batch.to_user(outcome.x), run.n_iter
            self.residual[columns], self.verdict[columns] = outcome.residual, outcome.verdict
            self.in_doubt[columns] = in_doubt = doubts(batch, outcome, run.doubts)
            for slot, note in advise(batch, outcome, run.notes, in_doubt):
                self.note(note, columns[slot])
        if self.controls.keeps_history:
            self.history.update(zip(columns, run.history, strict=True))

    def follow(self, earlier: "Job") -> None:
        """Count the iterations of the job whose answers this one started from."""
        self.n_iter += earlier.n_iter
        for column, residuals in earlier.history.items():
            self.history[column] = residuals + self.history.get(column, [])[1:]
        # A solve that was halted before it came back to a signal keeps the earlier answer.
        unreached = ~self.x.any(axis=1) & earlier.x.any(axis=1)
        self.x[unreached], self.residual[unreached] = (
            earlier.x[unreached],
            earlier.residual[unreached],
        )

    def note(self, note: str, column: Any) -> None:
        with self._lock:
            count, first = self.notes.get(note, (0, column))
            self.notes[note] = [count + 1, int(min(first, column))]

    def _show(self, batch: Batch, iteration: int, x: Array) -> bool:
        assert self._callback is not None
        self.x[batch.columns] = batch.to_user(x)
        with np.errstate(**self._numpy_errors):
            return bool(self._callback(iteration, self.signals().copy()))

    def signals(self) -> Any:
        return self.as_given(self.x) if self._rank is None else self.x.reshape(self._rank, -1).T

    def as_given(self, per_signal: Array) -> Any:
        """With signals along the last axis, or with no such axis if y had none."""
        return per_signal[0] if self.data.is_single else per_signal.T

    def history_table(self) -> Array:
        table = np.full((self.data.count, self.n_iter.max() + 1), np.nan)
        for column, residuals in self.history.items():
            table[column, : len(residuals)] = residuals
        table[np.arange(len(table)), self.n_iter] = self.residual
        return table
