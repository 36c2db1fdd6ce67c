"""`auto` against each peer, side by side: `python -m pr_baselines.head_to_head`.

We are timed on a plain `pr.solve` call, which has to find out for itself when to stop. A peer is
called directly, at the best of its settings, and is stopped by the truth at the first iteration
under 1e-9.
"""

import itertools
import math
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import pr_numba as pr
from pr_baselines import scipy_lbfgs, solvephase_lbfgs
from pr_baselines.batched_gs import batched_gerchberg_saxton
from pr_baselines.threads import THREAD_COUNTS, blas_threads
from pr_numba.arrays import Array, gaussian
from pr_numba.bench.timing import interleaved, seconds_of
from pr_numba.bench.trial import TARGET
from pr_numba.problems import Instance, generate

# One setting of a peer: (most iterations, watch or None) -> x.
Peer = Callable[[int, Any], Array]
_MOST_ITERATIONS = 300
# Of the methods and starts of solvephase that we tried, L-BFGS from these won. Its default of
# 200 power steps towards the optimal start is several times slower.
_ON_MATRICES = [{"init": "weighted", "power_iterations": 10}]
_ON_MASKS = [{"init": "weighted", "power_iterations": 28}]


def _scipy(instance: Instance) -> Iterator[Peer]:
    A, y, _ = instance

    def solve(most: int, watch: Any) -> Array:
        x = scipy_lbfgs.optimal_start(A, y, A.dtype, np.random.default_rng(0))
        return scipy_lbfgs.minimise(A, y, x, most, watch)

    yield solve


def _solvephase(instance: Instance) -> Iterator[Peer]:
    def solve(settings: dict[str, Any], most: int, watch: Any) -> Array:
        operator = solvephase_lbfgs.package().MatrixOperator(instance.A)
        return solvephase_lbfgs.run(operator, instance.y, most, watch, **settings)

    return (partial(solve, settings) for settings in _ON_MATRICES)


def _solvephase_on_masks(instance: Instance) -> Iterator[Peer]:
    masks = instance.A.masks  # type: ignore[attr-defined]

    def solve(settings: dict[str, Any], most: int, watch: Any) -> Array:
        operator = solvephase_lbfgs.package().CodedDiffractionOperator(masks)
        return solvephase_lbfgs.run(
            operator, instance.y.reshape(masks.shape), most, watch, **settings
        )

    return (partial(solve, settings) for settings in _ON_MASKS)


def _image(seed: int) -> Instance:
    A: Any = pr.CodedDiffraction.octanary((256, 256), 6, seed=seed)
    x = gaussian(np.random.default_rng(seed), (A.shape[1],), complex)
    return Instance(A, np.abs(A @ x), x)


def _gerchberg_saxton(instance: Instance) -> Iterator[Peer]:
    yield partial(batched_gerchberg_saxton, instance.A, instance.y)


class Case(NamedTuple):
    peer: str
    settings: Callable[[Any], Iterator[Peer]]
    problem: Callable[..., Instance]
    is_prepared: bool = False


def _dense(n: int, d: int, **more: Any) -> Callable[..., Instance]:
    return partial(generate, n, d, **more)


CASES = {
    "real 650x200": Case("scipy-lbfgs", _scipy, _dense(650, 200)),
    "real 4000x1000": Case("scipy-lbfgs", _scipy, _dense(4000, 1000)),
    "real 16000x2000": Case("scipy-lbfgs", _scipy, _dense(16000, 2000)),
    "real 4000x1000, prepared": Case("scipy-lbfgs", _scipy, _dense(4000, 1000), True),
    "complex 1200x200": Case("solvephase", _solvephase, _dense(1200, 200, field="complex")),
    "complex 6000x1000": Case("solvephase", _solvephase, _dense(6000, 1000, field="complex")),
    "complex 1536x256, 1024 signals": Case(
        "batched Gerchberg-Saxton", _gerchberg_saxton, _dense(1536, 256, field="complex", k=1024)
    ),
    "256x256 image, 6 masks": Case("solvephase", _solvephase_on_masks, _image),
}


def _is_solved(x: Array, instance: Instance, share: float) -> bool:
    return bool(
        np.mean(pr.relative_error(x.reshape(instance.x.shape), instance.x) < TARGET) >= share
    )


def _at_its_best(case: Case, instance: Instance) -> Callable[[], object] | None:
    """The peer's quickest call that reaches the target; with many signals, for 99% of them."""

    def call(peer: Peer, iterations: int, threads: int) -> None:
        with blas_threads(threads):
            peer(iterations, None)

    def iterations_needed(peer: Peer) -> int | None:
        count = itertools.count(1)
        x = peer(_MOST_ITERATIONS, lambda x, *_: next(count) and _is_solved(x, instance, 0.99))
        return next(count) - 1 if _is_solved(x, instance, 0.99) else None

    def seconds(work: Callable[[], object]) -> float:
        first = seconds_of(work)
        return first if first > 0.3 else min(seconds_of(work) for _ in range(3))

    # Many signals make large matrix products, which always gain from every core.
    counts = THREAD_COUNTS if instance.y.ndim == 1 else THREAD_COUNTS[-1:]
    calls = [
        partial(call, peer, needed, threads)
        for peer in case.settings(instance)
        if (needed := iterations_needed(peer))
        for threads in counts
    ]
    return calls[0] if len(calls) == 1 else min(calls, key=seconds, default=None)


def race(name: str, problems: int = 3, rounds: int = 3) -> dict[str, float]:
    """Median seconds for "auto" and the "peer", and their "ratio", where the peer succeeds."""
    case, races = CASES[name], []
    for seed in range(problems + 3):
        instance = case.problem(seed=seed)
        matrix = pr.prepare(instance.A) if case.is_prepared else instance.A
        ours = partial(pr.solve, matrix, instance.y)
        if not _is_solved(ours().x, instance, 1.0):
            raise RuntimeError(f"auto missed {TARGET:g} on {name}, seed {seed}")
        if peer := _at_its_best(case, instance):
            is_long = instance.y.size > 100_000  # Long enough to average out noise by itself.
            turns = 1 if is_long and problems == 1 else rounds
            races.append(interleaved({"auto": ours, "peer": peer}, turns, warm_up=False))
            races[-1]["ratio"] = races[-1]["peer"] / races[-1]["auto"]
        if len(races) == problems:
            return {key: statistics.median(seconds[key] for seconds in races) for key in races[0]}
    raise RuntimeError(f"{case.peer} seldom reaches {TARGET:g} on {name}")


def table_lines(results: Iterator[tuple[str, dict[str, Any]]]) -> Iterator[str]:
    yield "| problem | peer | peer, ms | `auto`, ms | times as fast |"
    yield "| --- | --- | ---: | ---: | ---: |"
    for name, found in results:
        if not all(value and math.isfinite(value) for value in found.values()):
            yield f"| {name} | {CASES[name].peer} | | | no result |"
            continue
        times = " | ".join(f"{float(f'{1e3 * found[who]:.3g}'):g}" for who in ("peer", "auto"))
        yield f"| {name} | {CASES[name].peer} | {times} | {found['ratio']:.1f} |"


if __name__ == "__main__":
    chosen = [name for name in CASES if all(word in name for word in sys.argv[1:])]
    for line in table_lines((name, race(name)) for name in chosen):
        print(line, flush=True)
