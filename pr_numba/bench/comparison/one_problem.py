"""Every method on one problem: the unit of work of `compare`."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_numba.api.preparation import as_sensing
from pr_numba.api.registry import find_method
from pr_numba.api.solving import solve
from pr_numba.arrays import Array
from pr_numba.bench.comparison.deadline import Overdue, deadline
from pr_numba.bench.trial import (
    TARGET,
    Trial,
    error_of,
    score,
    seconds_by_phase,
    settings_for,
    timed_solve,
    timed_trial,
)
from pr_numba.detector.measurements import Measurements
from pr_numba.diagnosis.holdout import choose_rows, held_out_residual
from pr_numba.errors import UnsupportedError
from pr_numba.problems import Instance, generate
from pr_numba.result import Result, Status
from pr_numba.runtime.blas import one_blas_thread

_TRACE_POINTS = 120
_SECONDS_TO_COMPILE = 120.0
# The process's methods that have been through `_warm_up`, with the kind of problem.
_warm: set[tuple[Any, ...]] = set()

Records = list[dict[str, Any]]


@dataclass(frozen=True)
class Contest:
    methods: dict[str, Any]
    # The name of the start that all share, or "own".
    init: str
    max_time: float

    def on_generated(self, problem: dict[str, Any]) -> Records:
        """`problem` holds the keywords of `generate`."""
        with one_blas_thread():  # So that a problem's bits do not depend on where it is drawn.
            instance = generate(**problem)

        def noisy(method: Any, **settings: Any) -> Trial:
            result = timed_solve(
                instance.A, instance.y, **settings_for(method, instance, **settings)
            )
            error = error_of(result.x, instance)
            trial = _judged(result, error, error < target)
            if trial.outcome != Status.MAX_TIME:  # The same run again, watched, for its curve.
                watched = score(method, instance, 0.0, tol=None, **settings)
                trial.errors, trial.times = watched.errors, watched.times
            return trial

        def clean(method: Any, **settings: Any) -> Trial:
            return timed_trial(method, instance, **settings)

        try:
            target = TARGET if problem["snr_db"] is None else _noise_target(instance)
        except ValueError:  # The matrix drawn is unusable, as every method will report.
            target = TARGET
        run = clean if problem["snr_db"] is None else noisy
        return self._run(run, instance.A, instance.y, problem, {"field": problem["field"]})

    def on_measured(self, A: Array, y: Array, holdout: float, seed: int, **given: Any) -> Records:
        """Fit on most rows, and score on the others."""
        hidden = choose_rows(A.shape[0], A.shape[1], holdout, seed)
        data = Measurements(y, A.shape, given["measured"], given["nan_policy"])
        seen = A[~hidden], y[~hidden]

        def run(method: Any, **settings: Any) -> Trial:
            if "x_true" in find_method(method).options:
                raise UnsupportedError("this method needs the truth, which measured data lack")
            result = timed_solve(seen[0], seen[1], method=method, **given, **settings)
            x = np.ascontiguousarray(result.x.reshape(A.shape[1], -1).T)
            sensing = as_sensing(A).with_signal(x.dtype)
            held_out, chance = np.nanmedian(held_out_residual(sensing, data, hidden, x), axis=1)
            return _judged(result, float(held_out), held_out < 0.9 * chance)

        problem = {"n": A.shape[0], "d": A.shape[1], "field": given["field"], "matrix": "measured"}
        return self._run(run, *seen, {**problem, "snr_db": None, "seed": seed}, given)

    def _run(
        self, run: Callable[..., Trial], A: Array, y: Array, problem: dict[str, Any], given: Any
    ) -> Records:
        settings: dict[str, Any] = {"seed": problem["seed"], "max_time": self.max_time}
        if problem.get("sparsity"):
            settings["sparsity"] = problem["sparsity"]
        start_seconds, records = 0.0, []
        with contextlib.suppress(ValueError):  # Each method's record then carries the error.
            if self.init != "own" and "sparsity" not in settings:
                starts = [
                    solve(
                        A,
                        y,
                        method=_stand_still,
                        init=self.init,
                        seed=problem["seed"],
                        max_iter=0,
                        **given,
                    )
                    for _ in range(2)
                ]
                settings["init"], start_seconds = (
                    np.nan_to_num(starts[1].x),
                    starts[1].seconds["start"],
                )
        kind = tuple(value for key, value in problem.items() if key != "seed")
        for name, method in self.methods.items():
            if (key := (name, str(method), kind)) not in _warm:
                _warm.add(key)
                self._warm_up(run, method, settings)
            trial = _guarded(run, method, settings, self._patience(method))
            records.append({"method": name, **problem, **_as_record(trial, start_seconds)})
        return records

    def _patience(self, method: Any) -> float:
        """`solve` keeps to max_time between iterations; this is for a method that never yields."""
        return _SECONDS_TO_COMPILE * isinstance(method, str) + 3 * self.max_time + 1.0

    def _warm_up(self, run: Callable[..., Trial], method: Any, settings: dict[str, Any]) -> None:
        """Compilation stays off the clock."""
        brief = {
            **settings,
            "max_iter": 40,
            "max_time": None if isinstance(method, str) else self.max_time,
        }
        _guarded(run, method, brief, self._patience(method))


def _stand_still(_: Any, x: Array) -> Array:
    return x


def _noise_target(instance: Instance) -> float:
    """Twice the error of amplitude least squares started at the truth, on its support."""
    support = instance.x != 0
    instance = Instance(instance.A[:, support], instance.y, instance.x[support])
    settings = settings_for("bwgd", instance, init=instance.x, max_iter=200)
    return max(TARGET, 2 * error_of(solve(instance.A, instance.y, **settings).x, instance))


def _judged(result: Result, error: float, is_good: bool) -> Trial:
    """A run that had to stop by its own rule, and is timed to that stop."""
    statuses = list(np.atleast_1d(result.status))
    trial = Trial(str(max(statuses, key=statuses.count)), error, int(np.median(result.n_iter)))
    if Status.MAX_TIME in statuses:
        trial.outcome = str(Status.MAX_TIME)
    elif is_good:
        trial.outcome, trial.seconds = "reached", seconds_by_phase(result)
    return trial


def _guarded(run: Callable[..., Trial], method: Any, settings: Any, patience: float) -> Trial:
    try:
        with deadline(patience):
            return run(method, **settings)
    except Overdue:
        return Trial(str(Status.MAX_TIME), message="interrupted, since it did not yield in time")
    except UnsupportedError as error:
        return Trial("unsupported", message=str(error))
    except (Exception, SystemExit) as error:
        return Trial("error", message=f"{type(error).__name__}: {error}")


def _as_record(trial: Trial, start_seconds: float) -> dict[str, Any]:
    """Plain values for JSON, with the shared start's time charged to every method."""
    times, errors, seconds = np.array(trial.times), np.array(trial.errors), trial.seconds
    if seconds:
        times *= seconds["total"] / times[-1] if len(times) else 1.0  # Scoring slows the loop.
        seconds = {k: v + start_seconds * (k in ("start", "total")) for k, v in seconds.items()}
    kept = np.flatnonzero(np.isfinite(errors))
    kept = kept[np.unique(np.linspace(0, len(kept) - 1, min(len(kept), _TRACE_POINTS)).astype(int))]
    return {
        "outcome": trial.outcome,
        "error": trial.error if trial.error is not None and math.isfinite(trial.error) else None,
        "n_iter": trial.n_iter,
        "seconds": seconds,
        "message": trial.message,
        "trace": {
            "seconds": (times[kept] + start_seconds).tolist(),
            "errors": errors[kept].tolist(),
        },
    }
