"""`auto` against every peer that takes a case, side by side.

We are timed on a plain `pr.solve` call, which has to find out for itself when to stop. A peer is
called directly, at the best of its settings, and the truth stops it at its first good iterate.
"""

import importlib.util
import runpy
import statistics
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

import pr_numba as pr

from .scoring import TARGET
from .timing import Work, interleaved, ratios, turn

# From this checkout, not from the release under test, so that every release meets the same peers.
PEER_FILES = Path(__file__).parents[2] / "baselines" / "pr_baselines" / "peers"
_MOST_ITERATIONS = 300
# A peer this many times slower than the quickest is timed once a problem.
_FAR_BEHIND = 3
# A slow peer's watched run, if it takes this many seconds, also serves to choose its setting.
_LONG = 0.3
# Called as solve(most iterations, watch or None), on a number of threads.
Setting = tuple[Callable[[int, Any], Any], int]


class Case(NamedTuple):
    n: int
    d: int
    field: str = "real"
    signals: int | None = None
    has_shot_noise: bool = False
    is_prepared: bool = False
    is_image: bool = False

    def draw(self, seed: int) -> Any:
        if self.is_image:
            A: Any = pr.CodedDiffraction.octanary((self.d, self.d), self.n, seed=seed)
            x = np.random.default_rng(seed).standard_normal(2 * self.d**2).view(complex)
            return pr.problems.Instance(A, np.abs(A @ x), x)
        snr_db = 26 if self.has_shot_noise else None  # A hundred photons a value.
        problem: dict[str, Any] = {"field": self.field, "k": self.signals, "snr_db": snr_db}
        return pr.problems.generate(self.n, self.d, noise="poisson", seed=seed, **problem)


@cache
def _peer_file(name: str) -> Any:
    return SimpleNamespace(**runpy.run_path(str(PEER_FILES / f"{name}.py")))


def _numpy_settings(case: Case, A: Any, y: Any, threads: list[int]) -> list[Setting]:
    if case.signals:
        return [(partial(_peer_file("numpy_batched").solve, A, y), threads[-1])]
    peer = _peer_file("numpy_lbfgs")
    whitened = peer.of_whitened(A) if case.is_prepared else None

    def solve(count: int, steps: int, most: int, watch: Any) -> Any:
        products = peer.of_masks(A.masks, count) if case.is_image else whitened or peer.of_array(A)
        return peer.solve(products, y, steps, most, watch)

    if case.is_image:  # Its transforms have threads of their own, which BLAS's would fight.
        return [(partial(solve, count, 20), 1) for count in threads]
    return [(partial(solve, count, steps), count) for steps in (8, 12) for count in threads]


def _settings(case: Case, A: Any, y: Any) -> dict[str, list[Setting]]:
    threads = _peer_file("threads").THREAD_COUNTS
    found = {"numpy-lbfgs": _numpy_settings(case, A, y, threads)}
    if case.signals or case.is_prepared:
        return found
    if not case.is_image:
        found["scipy-lbfgs"] = [
            (partial(_peer_file("scipy_lbfgs").solve, A, y), t) for t in threads
        ]
    if case.field == "complex" and importlib.util.find_spec("solvephase"):
        solve = partial(_peer_file("solvephase_lbfgs").solve, A, y)
        found["solvephase"] = [(solve, count) for count in threads]
    return found


def _on_threads(setting: Setting, most: int, watch: Any = None) -> Any:
    with _peer_file("threads").blas_threads(setting[1]):
        return setting[0](most, watch)


def _judge(case: Case, instance: Any, ours: Any, peer: Setting) -> Callable[[Any], bool]:
    """Under noise: within 3% of the best median error, with 99% of signals under twice that."""

    def errors(x: Any) -> Any:
        return pr.relative_error(x.reshape(instance.x.shape), instance.x)

    if not case.has_shot_noise:
        return lambda x: bool(np.mean(errors(x) < TARGET) >= 0.99)
    level = 1.03 * min(np.median(errors(x)) for x in (ours, _on_threads(peer, 30)))
    return lambda x: bool(np.median(e := errors(x)) < level and np.mean(e < 2 * level) >= 0.99)


def _up_to_goal(setting: Setting, is_good: Callable[[Any], bool]) -> Work | None:
    verdicts: list[bool] = []

    def watch(x: Any, *_: Any) -> bool:
        verdicts.append(is_good(x))
        return verdicts[-1]

    _on_threads(setting, _MOST_ITERATIONS, watch)
    return partial(_on_threads, setting, len(verdicts)) if any(verdicts) else None


def race(case: Case, problems: int, rounds: int) -> dict[str, list[float]]:
    """Samples of each solver's seconds, and of the "ratio" of ours to the quickest peer's.

    A peer's setting is chosen on the first problem. It is not timed on one that it fails.
    """
    samples: dict[str, list[float]] = {}
    ours_beside: dict[str, list[float]] = {}
    chosen: dict[str, int] = {}
    for seed in range(problems):
        instance = case.draw(seed)
        ours = partial(pr.solve, pr.prepare(instance.A) if case.is_prepared else instance.A)
        settings, answer = _settings(case, instance.A, instance.y), ours(instance.y).x
        is_good = _judge(case, instance, answer, settings["numpy-lbfgs"][0])
        if not is_good(answer):
            raise RuntimeError(f"auto missed its target on {case}, seed {seed}")
        rivals: dict[str, Work] = {"auto": partial(ours, instance.y)}
        for name, choices in settings.items():
            places = [chosen[name]] if name in chosen else range(len(choices))
            calls, seconds_taken = {}, {}
            for place in places:
                began = time.perf_counter()
                if call := _up_to_goal(choices[place], is_good):
                    calls[place], taken = call, time.perf_counter() - began
                    is_known = len(places) == 1 or (taken > _LONG and name != "numpy-lbfgs")
                    seconds_taken[place] = taken if is_known else turn(call)
            samples.setdefault(name, [])
            if calls:
                chosen[name] = min(calls, key=seconds_taken.__getitem__)
                rivals[name] = calls[chosen[name]]
        seconds = interleaved(rivals, 1)
        quickest = min((seconds[name][0] for name in rivals if name != "auto"), default=0.0)
        close = {k: v for k, v in rivals.items() if seconds[k][0] < _FAR_BEHIND * quickest}
        for name, more in interleaved({"auto": rivals["auto"], **close}, rounds - 1).items():
            seconds[name] += more
        for name, times in seconds.items():
            samples.setdefault(name, []).extend(times)
            ours_beside.setdefault(name, []).extend(seconds["auto"][: len(times)])
    peers = [name for name in ours_beside if name != "auto"]
    costs = [ratios(ours_beside[name], samples[name]) for name in peers]
    return {**samples, "ratio": max(costs, key=statistics.median, default=[])}
