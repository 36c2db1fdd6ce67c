"""Solving under a prior: its starts in turn, and whether an exact fit is the only one."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from pr_numba.arrays import COMPLEX, Array
from pr_numba.diagnosis.evidence import oversampling, unexplained
from pr_numba.engine.batch import Batch
from pr_numba.engine.loop import EXACT, MAX_ITER, STATIONARY
from pr_numba.engine.run import Outcome, Run
from pr_numba.errors import InputError, UnsupportedError
from pr_numba.solvers.message_passing import COLD, doubt_from, warm_start
from pr_numba.solvers.priors.denoising import decomposition, denoise
from pr_numba.solvers.priors.nonnegative import NonNegative
from pr_numba.solvers.priors.sparse import Sparse
from pr_numba.solvers.starts import normalised

PRIORS: dict[str, Any] = {"sparse": Sparse, "nonnegative": NonNegative}
# Iterations for each start, of which a good one needs few; and for going on from the best.
_EACH_START, _PATIENCE = 50, 200
# From this many rows a real unknown, a solve with no prior is likely to succeed, and goes first.
_AMPLE_RATIO = 2.0
# A fit with so many rows for each number in its support, that misses so little, is no accident.
_SURE_RATIO, _SURE_MISS = 3.0, 0.1
_NOT_UNIQUE = "x fits, but with too many non-zeros for these rows to single it out: measure more."


def with_prior(
    run: Run,
    name: str,
    starts: int,
    without: Callable[[Batch, Array | None], Outcome],
    batch: Batch,
    guess: Array | None,
) -> Outcome:
    """`without` solves with no prior, so that one that does not hold costs nothing but time."""
    kind, ratio = PRIORS[name], float(oversampling(batch).min())
    if batch.sensing.kind == "Dask" or batch.sensing.rank > 1:
        raise UnsupportedError(f"prior={name!r} takes neither a rank nor A spread over a cluster")
    if kind.is_real and batch.sensing.signal_dtype == COMPLEX:
        raise InputError(f"prior={name!r} is for a real signal; use field='real' (--field real)")
    if ratio >= _AMPLE_RATIO and (plain := _if_full_rank(without, batch, guess)):
        best = _improved(run, kind, batch, plain)
    else:
        best = _search(run, kind, starts, batch, guess)
        rest = np.flatnonzero(~_is_sure(batch, best) & run.can_continue(batch))
        if (
            1 < ratio < _AMPLE_RATIO
            and len(rest)
            and (plain := _if_full_rank(without, batch[rest], None))
        ):
            best.put(rest[plain.verdict == EXACT], plain.pick(plain.verdict == EXACT))
    judged = _with_support(batch, best)
    for signal in np.flatnonzero(best.verdict == EXACT).tolist():
        if not _is_unique(judged, best.x, signal):
            best.verdict[signal], run.has_rivals[batch.slots[signal]] = STATIONARY, True
            run.notes[int(batch.slots[signal])] = _NOT_UNIQUE
    run.explained = judged, best
    return run.closed(batch, best)


def _if_full_rank(
    without: Callable[..., Outcome], batch: Batch, guess: Array | None
) -> Outcome | None:
    return (
        without(batch, guess)
        if len(decomposition(batch.sensing).squares) == batch.sensing.shape[1]
        else None
    )


def _improved(run: Run, kind: Any, batch: Batch, plain: Outcome) -> Outcome:
    """Under noise a prior helps. It leaves more of the noise unfitted, but no more than all."""
    if len(rest := np.flatnonzero((plain.verdict != EXACT) & run.can_continue(batch))):
        noisy, x = batch[rest], plain.x[rest]
        x = x * np.sign(x.sum(axis=1, keepdims=True)) if kind.is_real else x
        found = denoise(
            run,
            noisy,
            kind,
            normalised(noisy, x),
            doubt_from(plain.residual[rest]),
            True,
            _PATIENCE,
        )
        found.verdict[found.verdict == MAX_ITER] = STATIONARY
        holds = found.residual < plain.residual[rest] / np.sqrt(1 - 1 / oversampling(noisy))
        plain.put(rest[holds], found.pick(holds))
    return plain


def _search(run: Run, kind: Any, starts: int, batch: Batch, guess: Array | None) -> Outcome:
    own = kind.starts(decomposition(batch.sensing).matrix, batch.y, batch.sensing.signal_dtype)
    best, again = None, np.arange(len(batch))
    given: list[Array] = [] if guess is None else [guess]
    for x in itertools.chain(given, itertools.islice(own, starts)):
        rest, part = batch[again], x[again]
        first, doubt = (
            warm_start(rest, part)
            if x is guess
            else (normalised(rest, part), np.full(len(again), COLD))
        )
        found = denoise(run, rest, kind, first, doubt, x is guess, _EACH_START)
        if best is None:
            best = found
        else:
            better = _cost(rest, found) < _cost(rest, best.pick(again))
            best.put(again[better], found.pick(better))
        if not len(again := np.flatnonzero(~_is_sure(batch, best) & run.can_continue(batch))):
            break
    assert best is not None
    if len(again := np.flatnonzero((best.verdict == MAX_ITER) & run.can_continue(batch))):
        rest = batch[again]
        found = denoise(run, rest, kind, *warm_start(rest, best.x[again]), True, _PATIENCE)
        better = _cost(rest, found) < _cost(rest, best.pick(again))
        best.put(again[better], found.pick(better))
    best.verdict[best.verdict != EXACT] = STATIONARY
    return best


def _support(fit: Outcome) -> Array:
    """Entries that matter beside what the fit misses."""
    sizes = np.abs(fit.x)
    floor = np.linalg.norm(sizes, axis=1) * np.maximum(fit.residual, 1e-9) / sizes.shape[1] ** 0.5
    return sizes > floor[:, None]


def _with_support(batch: Batch, fit: Outcome) -> Batch:
    other = batch[np.arange(len(batch))]
    other.support = np.maximum(_support(fit).mean(axis=1), 1 / fit.x.shape[1])
    return other


def _cost(batch: Batch, fit: Outcome) -> Array:
    return np.nan_to_num(unexplained(_with_support(batch, fit), fit.residual), nan=np.inf)


def _is_sure(batch: Batch, fit: Outcome) -> Array:
    ratio = oversampling(_with_support(batch, fit))
    return (ratio > 1) & (fit.verdict == EXACT) | (ratio > _SURE_RATIO) & (
        _cost(batch, fit) < _SURE_MISS
    )


def _is_unique(batch: Batch, x: Array, signal: int) -> bool:
    """With fewer rows than unknowns, two rows for each real number in the support."""
    found, d = decomposition(batch.sensing), x.shape[1]
    ratio = oversampling(batch)[signal]
    if len(found.squares) == d and ratio * batch.support[signal] > 1:
        return True
    columns = found.matrix[:, np.abs(x[signal]) > 1e-7 * np.abs(x[signal]).max()][
        batch.y[signal] >= 0
    ]
    return bool(ratio >= 2 and np.linalg.matrix_rank(columns) == columns.shape[1])
