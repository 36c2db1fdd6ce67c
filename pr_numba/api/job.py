"""Many signals as a run of batches, so that working memory does not grow with their number."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pr_numba.arrays import Array, spans
from pr_numba.detector.measurements import Measurements
from pr_numba.detector.model import lift
from pr_numba.diagnosis.messages import TOO_FEW_PRESENT, UNMEASURED_BY_GAPS, ZERO
from pr_numba.diagnosis.verdict import findings, remarks
from pr_numba.engine.answers import Answers
from pr_numba.engine.batch import Batch, Draws
from pr_numba.engine.blocks import plan_blocks, solve_blocks
from pr_numba.engine.loop import DIVERGED, EXACT, STOPPED
from pr_numba.engine.method import Method, Start
from pr_numba.engine.run import Controls, Run
from pr_numba.errors import InputError, TooLargeError
from pr_numba.kernels.rules import is_missing
from pr_numba.runtime.halting import halt_check
from pr_numba.runtime.memory import require_memory
from pr_numba.sensing.base import Sensing, require_used_columns
from pr_numba.sensing.conditioning import require_full_rank

# With more gaps than this, a factor of the rows that are present is worth its cost.
_MOST_GAPS_TO_MASK = 0.15
_FEWER = "pass fewer columns of y at a time"


def require_room_for_answers(d: int, k: int) -> None:
    """The least that a job needs, known before any of y is read."""
    require_memory(k * (8.0 * d + 64), f"solving {k:,} signals", _FEWER)


class Job:
    """One method on one matrix and all its signals."""

    def __init__(
        self,
        method: Method,
        sensing: Sensing,
        data: Measurements,
        controls: Controls,
        callback: Callable[[int, Array], Any] | None,
    ) -> None:
        """The callback sees x with a signal a row."""
        self._method, self._sensing, self._data, self._controls = method, sensing, data, controls
        (n, d), k = sensing.shape, data.count
        may_share = callback is None and sensing.kind == "dense"
        self._blocks, self._threads = (
            plan_blocks(n, k, may_share) if method.is_batched else (spans(k, 1), 1)
        )
        if data.detector.fits_gain:  # The signals share their gains, so they are fitted together.
            self._blocks, self._threads = [slice(0, k)], 1
        working = 128 * n * self._blocks[0].stop * self._threads
        require_memory(
            k * (d * sensing.signal_dtype.itemsize + 64) + working, f"solving {k:,} signals", _FEWER
        )
        self._answers, self._lock = (
            Answers.empty(k, d, sensing.signal_dtype, controls.seconds),
            threading.Lock(),
        )
        self._subset: tuple[bytes, Sensing | None] | None = None
        if data.detector.fits_background:
            self._answers.background = np.full(k, np.nan)
        self._callback = callback
        self._numpy_errors: Any = callback and np.geterr()

    def run(
        self, init: Start | Array, seed: int, options: dict[str, Any], advance: Callable[[int], Any]
    ) -> Answers:
        controls = self._controls
        controls.detector = self._data.detector

        def solve(block: slice) -> None:
            if block.start and controls.check_clock():
                self._answers.verdict[block] = controls.halted
                return
            with np.errstate(all="ignore"):  # Overflow in a method ends as the status "diverged".
                for batch in self._batches(block, Draws(seed, block.start)):
                    self._solve(
                        batch,
                        batch.from_user(init) if isinstance(init, np.ndarray) else init,
                        options,
                    )
            with self._lock:
                advance(block.stop - block.start)

        def halt() -> None:
            controls.halted = STOPPED

        if self._threads > 1 and not (self._data.has_gaps or controls.has_prior):
            controls.timed("setup", self._method.set_up, self._sensing, self._data.count)
        controls.watcher, controls.threads = self._show if self._callback else None, self._threads
        try:
            solve_blocks(solve, self._blocks, self._threads, halt)
        finally:
            controls.watcher, controls.threads = None, 1
        return self._answers

    def _batches(self, block: slice, draws: Draws) -> Iterator[Batch]:
        """The block's signals, grouped by the rows that they are solved on."""
        batch = Batch(
            self._sensing, self._data.amplitudes(block), np.arange(block.start, block.stop), draws
        )
        if min(batch.present.tolist()) == 1 and all(batch.unit.tolist()):
            yield batch
            return
        (n, d), gaps = self._sensing.shape, is_missing(batch.y)
        missing, has_prior = gaps.sum(axis=1), self._controls.has_prior
        d = 1 if has_prior else d
        starved = missing >= n - d
        if starved.any() and self._data.count == 1:
            raise InputError(
                f"only {n - missing[0]} measurements are left in y, but there must be more than "
                f"d = {d}; measure more, or leave fewer out"
            )
        is_zero = ~starved & (batch.unit == 0)
        self._settle(batch.columns[starved], np.nan, DIVERGED, TOO_FEW_PRESENT)
        self._settle(batch.columns[is_zero], 0.0, EXACT, ZERO)
        pending = ~(starved | is_zero)
        most = min(
            _MOST_GAPS_TO_MASK * (n - d), getattr(self._sensing, "fewest_entries", lambda: n)() - 1
        )
        whole = pending & (
            missing
            <= (
                n
                if self._data.detector.is_fitted or (has_prior and self._method.takes_gaps)
                else most * self._method.takes_gaps
            )
        )
        if whole.any():
            yield batch[whole]
        patterns: dict[bytes, list[int]] = {}
        for signal in np.flatnonzero(pending & ~whole):
            patterns.setdefault(gaps[signal].tobytes(), []).append(int(signal))
        for pattern, signals in patterns.items():
            rows, subset, chosen = ~gaps[signals[0]], self._subset, batch[np.array(signals)]
            if subset is None or subset[0] != pattern:
                self._subset = subset = pattern, self._controls.timed("setup", self._taken, rows)
            if subset[1] is None:
                self._settle(chosen.columns, np.nan, DIVERGED, UNMEASURED_BY_GAPS)
            else:
                yield chosen.with_rows(subset[1], chosen.y[:, rows])

    def _taken(self, rows: Array) -> Sensing | None:
        """None if the rows left do not measure the whole signal, while other signals wait."""
        try:
            subset = self._sensing.take(rows)
            require_used_columns(subset.column_power)
            if not self._controls.has_prior:
                require_full_rank(subset)
        except InputError as error:
            require_full_rank(self._sensing)
            if self._data.count == 1 or isinstance(error, TooLargeError):
                raise type(error)(f"without the rows that y lacks, {error}") from None
            return None
        return subset

    def _settle(self, columns: Array, value: float, verdict: int, note: str) -> None:
        """Record signals that need no solve."""
        answers = self._answers
        answers.x[columns], answers.residual[columns], answers.verdict[columns] = (
            value,
            value,
            verdict,
        )
        if len(columns):
            with self._lock:
                answers.note(note, columns[0], len(columns))

    def _solve(self, batch: Batch, init: Start | Array, options: dict[str, Any]) -> None:
        run, answers, columns = Run(self._controls, len(batch)), self._answers, batch.columns
        batch.slots, token = np.arange(len(batch)), halt_check.set(self._controls.check_clock)
        try:
            outcome = self._method.solve(run, batch, init, options)
        finally:
            halt_check.reset(token)
        answers.x[columns], answers.n_iter[columns] = (
            batch.to_user(outcome.x, self._controls.has_reference),
            run.n_iter,
        )
        answers.residual[columns], answers.verdict[columns] = outcome.residual, outcome.verdict
        if outcome.count(EXACT) < len(batch):
            answers.findings[columns] = findings(run, batch, outcome)
        if answers.background is not None and run.background is not None:
            answers.background[columns] = np.subtract(
                run.background, lift(self._data.intensities(columns))
            )
        if self._data.detector.fits_gain:
            answers.gain = run.gain
        with self._lock:
            for slots, note in remarks(run, batch):
                if len(slots):
                    answers.note(note, columns[slots[0]], len(slots))
            answers.history.update({int(columns[slot]): row for slot, row in run.history.items()})

    def _show(self, batch: Batch, iteration: int, x: Array) -> bool:
        assert self._callback is not None
        self._answers.x[batch.columns] = batch.to_user(x, self._controls.has_reference)
        with np.errstate(**self._numpy_errors):
            return bool(self._callback(iteration, self._answers.x.copy()))
