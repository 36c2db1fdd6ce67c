"""The policy of `auto`: which attempts to make, in what order, and when to stop."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from pr_numba.arrays import Array
from pr_numba.checks import require_flag, require_integer
from pr_numba.diagnosis.levels import is_surely_noise, oversampling, unexplained
from pr_numba.engine.batch import Batch
from pr_numba.engine.method import ANYWHERE, Policy
from pr_numba.engine.route import factored, factoring_pays, full_precision, unfactored
from pr_numba.engine.run import Outcome, Run
from pr_numba.kernels.stopping import EXACT
from pr_numba.sensing.base import REAL
from pr_numba.solvers.auto.robust import without_outliers
from pr_numba.solvers.auto.stages import Attempt, polish
from pr_numba.solvers.balanced import on_balanced_rows
from pr_numba.solvers.vamp import SIGNS_SETTLED


def auto(
    run: Run, batch: Batch, init: str | Array, *, robust: bool = False, restarts: int = 6
) -> Outcome:
    """The default: a cheap start, message passing, a Newton or conjugate finish, and restarts."""
    require_flag("robust", robust)
    require_integer("restarts", restarts)
    if robust:
        return without_outliers(run, batch, lambda kept: auto(run, kept, init, restarts=restarts))
    attempts = _attempts(run, batch, init if isinstance(init, str) else "auto")
    first = next(attempts)
    if not isinstance(init, str):
        best = first.run(run, batch, init)
        attempts = itertools.chain([first], attempts)
    elif batch.sensing.has_uneven_rows or batch.sensing.distinct_share < 0.9:
        best = on_balanced_rows(run, batch, first)
    else:
        best = first.run(run, batch)
    if (best.verdict == EXACT).all():
        return best

    last, is_confirmed = first, np.zeros(len(batch), bool)
    for attempt in itertools.islice(attempts, restarts):
        # A fit that is too good for a local minimum, or that was found twice, is left to noise.
        is_settled = is_confirmed | is_surely_noise(batch, best.residual)
        again = np.flatnonzero(_is_open(run, batch, best) & ~is_settled)
        if not len(again):
            break
        last, found = attempt, on_balanced_rows(run, batch[again], attempt)
        is_confirmed[again] = found.agrees_with(best.pick(again))
        better = found.residual < best.residual[again]
        best.put(again[better], found.pick(better))

    if len(inexact := np.flatnonzero(_is_open(run, batch, best))):
        is_vouched_for = is_confirmed & (unexplained(batch, best.residual) < 0.4)
        run.doubts.update(dict.fromkeys(batch.slots[is_vouched_for].tolist(), False))
        route = run.controls.timed("setup", last.route, batch.sensing)
        isotropic = batch.sensing.shape[1] <= 256 or oversampling(batch).min() < 2
        best.put(inexact, polish(run, batch[inexact], best.pick(inexact), route, isotropic))
    return run.closed(batch, best)


def _is_open(run: Run, batch: Batch, outcome: Outcome) -> Array:
    return (outcome.verdict != EXACT) & run.can_continue(batch)


def _attempts(run: Run, batch: Batch, init: str) -> Iterator[Attempt]:
    """The cheapest attempt that suits the problem, then stronger ones, then random starts."""
    sensing, ratio = batch.sensing, float(oversampling(batch).min())
    is_real = sensing.product_dtype == REAL
    name = "optimal" if init == "auto" else init
    if ratio >= (1.9 if is_real else 1.5):
        steps = math.ceil(1.6 * (1 + math.log(sensing.shape[1])) / math.sqrt(ratio - 1))
        is_ample = ratio >= (3.0 if is_real else 2.0)
        is_bare = is_ample and not factoring_pays(run, batch)
        route = partial(unfactored, run.controls.signal_count) if is_bare else factored
        handover = (0.1 if is_real else 0.2) if is_ample else (1e-4 if is_real else 5e-3)
        yield Attempt(route, name, steps, False, handover, 40)
        name = "optimal"
    # Few measurements leave real local minima close to the signal, which only VAMP gets past.
    deep = SIGNS_SETTLED if is_real else 5e-3
    yield Attempt(full_precision, name, None, True, deep, 300)
    yield Attempt(full_precision, "optimal", None, False, deep, 200)
    for isotropic in itertools.cycle([True, True, False]):
        yield Attempt(full_precision, "random", None, isotropic, deep, 300)


METHOD = Policy(auto, init="optimal", max_iter=5000, takes=ANYWHERE, takes_gaps=True)
