"""The one loop: stopping, status, history, callbacks and timing, for every method."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pr_numba.arrays import Array, real_view
from pr_numba.engine.batch import Batch
from pr_numba.kernels.stopping import EXACT, MAX_ITER, MAX_TIME, RUNNING, STATIONARY, STOPPED, judge
from pr_numba.metrics import relative_error

# Called as steps(batch, x, **options). Yields (x, residual) for the start and for each iterate.
Steps = Callable[..., Iterator[tuple[Array, Array]]]


class Outcome(NamedTuple):
    """Where each signal of a batch ended, and why."""

    x: Array
    residual: Array
    verdict: Array

    def put(self, signals: Array, other: Outcome) -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[signals] = theirs

    def pick(self, signals: Array) -> Outcome:
        return Outcome(self.x[signals], self.residual[signals], self.verdict[signals])

    def agrees_with(self, other: Outcome) -> Array:
        """Whether two fits found the same minimum, as far as rough convergence lets one tell."""
        same_depth = np.abs(self.residual - other.residual) < 0.01 * self.residual
        gap = np.minimum(*(relative_error(x.T, other.x.T) for x in (self.x, self.x.conj())))
        return same_depth & (gap < 0.5)


@dataclass
class Controls:
    """What all the batches of one solve share."""

    tol: float
    max_iter: int
    deadline: float = math.inf
    # Whether the matrix came from `prepare`, so that its factor is already paid for.
    is_prepared: bool = False
    signal_count: int = 1
    # How many batches are being solved at once.
    threads: int = 1
    # Sees (batch, iteration, x) after every step, and returns true to stop the solve.
    watcher: Callable[[Batch, int, Array], bool] | None = None
    heartbeat: Callable[[], object] | None = None
    keeps_history: bool = False
    halted: int = RUNNING
    seconds: dict[str, float] = field(
        default_factory=lambda: {"setup": 0.0, "start": 0.0, "rank": 0.0}
    )

    def timed(self, phase: str, work: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        began = time.perf_counter()
        value = work(*args, **keywords)
        self.seconds[phase] += (time.perf_counter() - began) / self.threads
        return value

    def check_clock(self) -> int:
        if not self.halted and time.perf_counter() >= self.deadline:
            self.halted = MAX_TIME
        return self.halted


class Run:
    """The progress of one batch, through one method or several in turn."""

    def __init__(self, controls: Controls, count: int) -> None:
        self.controls, self.tol = controls, controls.tol
        self.n_iter = np.zeros(count, np.int64)
        self.history: list[list[float]] = [[] for _ in range(count)]
        # What a method wants the message to say, by slot.
        self.notes: dict[int, list[str]] = {}
        # Where a method knows better than the residual whether a fit may be a local minimum.
        self.doubts: dict[int, bool] = {}

    def can_continue(self, batch: Batch) -> Array:
        if self.controls.check_clock():
            return np.zeros(len(batch), bool)
        return self.n_iter[batch.slots] < self.controls.max_iter

    def drive(
        self,
        steps: Steps,
        batch: Batch,
        x: Array,
        *,
        goal: float | None = None,
        settle: float = 1e-7,
        budget: int | None = None,
        **options: Any,
    ) -> Outcome:
        """Iterate until each signal's residual is within `goal` (EXACT), or it ends otherwise.

        A signal is STATIONARY once its relative step is under `settle` times its residual. The
        residuals returned are the method's own word.
        """
        stage = _Stage(self, batch, x, self.tol if goal is None else goal, settle, budget)
        try:
            for iterate, residual in steps(stage.batch, x, **options):
                if stage.observe(iterate, residual):
                    break
            else:
                stage.end(STATIONARY)
        finally:
            del stage.batch.report  # A cycle would keep the matrix's copies until a collection.
        return stage.outcome

    def verified(self, batch: Batch, outcome: Outcome) -> Outcome:
        """The outcome with true residuals, and EXACT only where they bear it out."""
        residual = batch.residual(outcome.x)
        otherwise = np.where(outcome.verdict == EXACT, STATIONARY, outcome.verdict)
        is_exact = residual <= self.tol
        if batch.sensing.has_uneven_rows and is_exact.any():
            # A few long rows fit with any signs, and would hide the misfit of all the others.
            is_exact &= batch.evenly_weighted_residual(outcome.x) <= 10 * self.tol**0.5
        return Outcome(outcome.x, residual, np.where(is_exact, EXACT, otherwise))

    def closed(self, batch: Batch, outcome: Outcome) -> Outcome:
        """The best of several stages, with the verdict of whatever cut the run short."""
        cut_short = (outcome.verdict != EXACT) & ~self.can_continue(batch)
        outcome.verdict[cut_short] = self.controls.halted or MAX_ITER
        return outcome


class _Stage:
    """One method's turn. Signals leave its batch as they end."""

    def __init__(
        self, run: Run, batch: Batch, x: Array, goal: float, settle: float, budget: int | None
    ) -> None:
        self.run, self.controls, self.batch = run, run.controls, batch.copy()
        self.batch.report = self.observe
        self.limits = (float(goal), settle, 4 * batch.sensing.pass_rounding)
        count = len(batch)
        self.outcome = Outcome(np.empty_like(x), np.empty(count), np.empty(count, np.int64))
        self.places, self.last_x = np.arange(count), x.copy()
        self.residual, self.verdicts = np.ones(count), np.zeros(count, np.int64)
        self.counters = np.zeros((count, 3), np.int64)
        self.counters[:, 0] = done = run.n_iter[batch.slots]
        most = self.controls.max_iter
        self.counters[:, 1] = most if budget is None else np.minimum(most, done + budget)
        self.has_begun = False

    def observe(self, x: Array, residual: Array) -> bool:
        """Take one iterate of each live signal. True once none is left."""
        if not len(self.places):
            return True
        controls, is_step = self.controls, self.has_begun
        self.has_begun, self.residual = True, residual
        flat, last = real_view(x), real_view(self.last_x)
        ended = judge(flat, residual, self.limits, is_step, last, self.counters, self.verdicts)
        if controls.keeps_history:
            for slot, value in zip(self.batch.slots, residual, strict=True):
                if is_step or not self.run.history[slot]:
                    self.run.history[slot].append(value)
        if controls.heartbeat:
            controls.heartbeat()
        if controls.watcher and is_step:
            iteration, signals = int(self.counters[:, 0].max()), self.batch.to_signal(self.last_x)
            if controls.watcher(self.batch, iteration, signals):
                controls.halted = STOPPED
        if controls.check_clock():
            self.end(controls.halted)
        elif ended:
            self._retire()
        return not len(self.places)

    def end(self, verdict: int) -> None:
        if len(self.places):
            self.verdicts[self.verdicts == RUNNING] = verdict
            self._retire()

    def _retire(self) -> None:
        ended = self.verdicts != RUNNING
        signals = self.batch.to_signal(self.last_x[ended])
        self.outcome.put(
            self.places[ended], Outcome(signals, self.residual[ended], self.verdicts[ended])
        )
        self.run.n_iter[self.batch.slots[ended]] = self.counters[ended, 0]
        live = ~ended
        self.places = self.places[live]
        if len(self.places):
            self.batch.keep(live)
            self.last_x, self.residual = self.last_x[live], self.residual[live]
            self.counters, self.verdicts = self.counters[live], self.verdicts[live]
