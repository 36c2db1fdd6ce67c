"""One method on one problem with a known truth: the unit of every benchmark."""

import time
from dataclasses import dataclass, field
from typing import Any

from pr_numba.api.preparation import prepare
from pr_numba.api.registry import find_method
from pr_numba.api.solving import request_for, solve, solve_in_full
from pr_numba.arrays import Array
from pr_numba.metrics import relative_error
from pr_numba.problems import Instance, generate
from pr_numba.result import Result
from pr_numba.runtime.threads import thread_budget

TARGET = 1e-9


@dataclass
class Trial:
    """How one run went. Only a run that reached its target has `seconds`."""

    # "reached", the status with which the run fell short, or "error".
    outcome: str
    error: float | None = None
    n_iter: int | None = None
    seconds: dict[str, float] | None = None
    # The error after each iteration, and when, with the scoring taken off the clock.
    errors: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    message: str = ""

    @property
    def reached(self) -> bool:
        return self.outcome == "reached"


def error_of(x: Array, instance: Instance) -> float:
    """Up to phase, and up to conjugation where a real matrix hides that too."""
    is_factor = instance.x.ndim > instance.y.ndim
    error: float = relative_error(x, instance.x, unitary=is_factor)
    if x.dtype.kind == "c" and instance.A.dtype.kind != "c":
        return min(error, relative_error(x.conj(), instance.x, unitary=is_factor))
    return error


def settings_for(method: Any, instance: Instance, **settings: Any) -> dict[str, Any]:
    """The keywords of `solve` for this problem, with the truth for a method that asks for it."""
    truth: dict[str, Any] = (
        {"x_true": instance.x} if "x_true" in find_method(method).options else {}
    )
    field = "complex" if instance.x.dtype.kind == "c" else "real"
    rank = instance.x.shape[1] if instance.x.ndim > instance.y.ndim else None
    if (sparsity := settings.pop("sparsity", None)) is not None:  # Told only to those that need it.
        truth |= {
            name: value
            for name, value in (("sparsity", sparsity), ("prior", "sparse"))
            if name in find_method(method).options
        }
    return {"method": method, "field": field, "rank": rank, **truth, **settings}


def score(
    method: Any,
    instance: Instance,
    target: float = TARGET,
    **settings: Any,
) -> Trial:
    """Run until the true error is under the target, and keep the error of every iterate."""
    trial = Trial("error")
    origin = time.perf_counter()

    def watch(_: int, x: Array) -> bool:
        nonlocal origin
        paused = time.perf_counter()
        trial.times.append(paused - origin)
        trial.errors.append(error_of(x, instance))
        origin += time.perf_counter() - paused
        return trial.errors[-1] < target

    # A tolerance well under the target, so that no method stops short of it by its own rule.
    keywords = settings_for(method, instance, **{"tol": target * 1e-5, **settings})
    result = solve(instance.A, instance.y, callback=watch, **keywords)
    trial.error, trial.n_iter = error_of(result.x, instance), result.n_iter
    trial.outcome = "reached" if trial.error < target else str(result.status)
    return trial


def clock(
    method: Any,
    instance: Instance,
    scored: Trial,
    target: float = TARGET,
    *,
    repeats: int = 1,
    **settings: Any,
) -> dict[str, float] | None:
    """Seconds to the target, by phase and in "total"; None for a run that does not get there.

    The scored run is repeated with no scoring, for exactly the iterations that it needed. Every
    method thus stops at the same true error, and all of `solve` is on the clock.
    """
    if not scored.reached:
        return None
    keywords = settings_for(method, instance, **{"tol": target * 1e-5, **settings})
    keywords.update(max_time=None, max_iter=scored.n_iter)
    medians = []
    for setting in _settings_to_try(method):
        runs = [
            timed_solve(instance.A, instance.y, **{**setting, **keywords}) for _ in range(repeats)
        ]
        # Another thread count rounds differently, and may need an iteration more.
        if all(error_of(run.x, instance) < target for run in runs):
            medians.append(sorted(map(seconds_by_phase, runs), key=_total)[repeats // 2])
    return min(medians, key=_total, default=None)


def _settings_to_try(method: Any) -> tuple[dict[str, Any], ...]:
    """A worker has one core, which is what the first setting uses."""
    return find_method(method).settings[: None if thread_budget() > 1 else 1]


def timed_solve(A: Any, y: Any, **keywords: Any) -> Result:
    """A solve whose `seconds` leave out a check of A's rank that the method has no use for."""
    result, _, rank_check = solve_in_full(A, y, request_for(**keywords))
    result.seconds["setup"] -= rank_check
    return result


def seconds_by_phase(result: Result) -> dict[str, float]:
    return {**result.seconds, "total": sum(result.seconds.values())}


def _total(seconds: dict[str, float]) -> float:
    return seconds["total"]


def timed_trial(method: Any, instance: Instance, target: float = TARGET, **settings: Any) -> Trial:
    """`score` and then `clock`, several times over if the run is short."""
    trial = score(method, instance, target, **settings)
    repeats = 5 if trial.times and trial.times[-1] < 0.05 else 1
    trial.seconds = clock(method, instance, trial, target, repeats=repeats, **settings)
    if trial.reached and trial.seconds is None:
        trial.outcome, trial.message = "error", "the same run missed the target when repeated"
    return trial


def seconds_per_iteration(method: Any, instance: Instance, count: int, **settings: Any) -> float:
    """The mean cost of up to `count` iterations, the loop's own work included.

    The cost of a run of no iterations is taken off, which leaves out what is done only once.
    """
    matrix, keywords = prepare(instance.A), settings_for(method, instance, **settings)

    def quickest(most: int) -> Result:
        each = 3 * _settings_to_try(method)
        runs = [solve(matrix, instance.y, max_iter=most, **setting, **keywords) for setting in each]
        return min(runs, key=lambda run: run.seconds["iterations"])

    some, none = quickest(count), quickest(0)
    return float((some.seconds["iterations"] - none.seconds["iterations"]) / max(some.n_iter, 1))


def success_rate(
    method: Any,
    trials: int,
    n: int,
    d: int,
    target: float = TARGET,
    first_seed: int = 0,
    options: dict[str, Any] | None = None,
    **problem: Any,
) -> float:
    """The percentage of problems, one a seed, whose answer is within the target."""
    solved = 0
    for seed in range(first_seed, first_seed + trials):
        instance = generate(n, d, seed=seed, **problem)
        settings = settings_for(method, instance, seed=seed, **options or {})
        solved += error_of(solve(instance.A, instance.y, **settings).x, instance) < target
    return 100 * solved / trials
