"""The policy of `auto`: which attempts to make, in what order, and when to stop."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pr_numba.arrays import REAL, Array
from pr_numba.checks import require_flag, require_integer
from pr_numba.diagnosis.levels import is_surely_noise, oversampling, unexplained
from pr_numba.engine.batch import Batch
from pr_numba.engine.loop import EXACT
from pr_numba.engine.method import ANYWHERE, Policy, Start
from pr_numba.engine.route import Route, full_precision, preconditioned, unfactored, whitened
from pr_numba.engine.run import Outcome, Run
from pr_numba.kernels.passes import FEW_SIGNALS
from pr_numba.sensing.balance import distinct_share, has_uneven_rows
from pr_numba.sensing.base import ROUGH, SINGLE, Sensing
from pr_numba.sensing.conditioning import is_plain
from pr_numba.solvers.auto import tuning
from pr_numba.solvers.auto.robust import without_outliers
from pr_numba.solvers.auto.stages import Attempt, polish
from pr_numba.solvers.starts import NamedStart

_OPTIMAL, _RANDOM = NamedStart("optimal"), NamedStart("random")


def auto(
    run: Run, batch: Batch, init: Start | Array, *, robust: bool = False, restarts: int = 6
) -> Outcome:
    """The default: a cheap start, message passing, a Newton or conjugate finish, and restarts."""
    require_flag("robust", robust)
    require_integer("restarts", restarts)
    if robust:
        return without_outliers(run, batch, lambda kept: auto(run, kept, init, restarts=restarts))
    attempts = _attempts(run, batch, init)
    first = next(attempts)
    if isinstance(init, np.ndarray):
        best, attempts = first.run(run, batch, init), itertools.chain([first], attempts)
    else:
        best = (
            first.run_balanced(run, batch) if _is_lopsided(batch.sensing) else first.run(run, batch)
        )
    if best.count(EXACT) == len(batch):
        return best

    # A fit that is too good for a local minimum, or that was found twice, is left to noise.
    is_noise, is_confirmed, last = (
        is_surely_noise(batch, best.residual),
        np.zeros(len(batch), bool),
        first,
    )
    is_final = run.is_settled[batch.slots] | is_noise & first.is_ample & (
        best.residual < tuning.LITTLE_NOISE
    )
    for attempt in itertools.islice(attempts, restarts):
        if not len(again := np.flatnonzero(_is_open(run, batch, best) & ~is_noise & ~is_confirmed)):
            break
        last, found = attempt, attempt.run_balanced(run, rest := batch[again])
        is_confirmed[again] = found.agrees_with(best.pick(again))
        better = found.residual < best.residual[again]
        best.put(again[better], found.pick(better))
        is_noise[again] = is_surely_noise(rest, best.residual[again])

    if len(inexact := np.flatnonzero(_is_open(run, batch, best) & ~is_final)):
        is_vouched_for = is_confirmed & (unexplained(batch, best.residual) < tuning.VOUCHED_MISS)
        run.doubts.update(dict.fromkeys(batch.slots[is_vouched_for].tolist(), False))
        route = run.controls.timed("setup", last.route, batch.sensing, run.controls.signal_count)
        isotropic = (
            batch.sensing.shape[1] <= tuning.ISOTROPIC_COLUMNS or oversampling(batch).min() < 2
        )
        best.put(inexact, polish(run, batch[inexact], best.pick(inexact), route, isotropic))
    return run.closed(batch, best)


def _is_open(run: Run, batch: Batch, outcome: Outcome) -> Array:
    return (outcome.verdict != EXACT) & run.can_continue(batch)


def _is_lopsided(sensing: Sensing) -> bool:
    return has_uneven_rows(sensing) or distinct_share(sensing) < tuning.DISTINCT_SHARE


def _ample_route(sensing: Sensing, signals: int) -> Route:
    """No factor, where the passes that it saves cost less than it does and it is not needed."""
    factoring_pays = sensing.whitening_cost < tuning.PASSES_SAVED * signals or _is_lopsided(sensing)
    if factoring_pays or not is_plain(sensing.rounded(ROUGH, signals)):
        return whitened(sensing, signals)
    return unfactored(sensing, signals)


def _scant_route(sensing: Sensing, signals: int) -> Route:
    """With few measurements, message passing amplifies rounding too much for 16 bits."""
    return preconditioned(sensing).within(4 * SINGLE, signals)


def _attempts(run: Run, batch: Batch, init: Start | Array) -> Iterator[Attempt]:
    """The cheapest attempt that suits the problem, then stronger ones, then random starts."""
    sensing, ratio = batch.sensing, min(oversampling(batch).tolist())
    start = _OPTIMAL if isinstance(init, np.ndarray) else init
    tuned = tuning.REAL_PRODUCTS if sensing.product_dtype == REAL else tuning.COMPLEX_PRODUCTS
    if ratio >= tuned.quick_ratio:
        steps = tuning.lanczos_steps(sensing.shape[1], ratio)
        if ratio >= tuned.ample_ratio:
            route = _ample_route
            if start is not init and sensing.whitening_cost < tuning.FACTOR_FOR_A_GUESS:
                route = whitened if run.controls.signal_count > FEW_SIGNALS else _scant_route
            elif run.controls.is_prepared and sensing.whitening_cost < math.inf:
                route = whitened
            yield Attempt(
                route, start, tuning.LITTLE_NOISE, tuning.QUICK_PATIENCE, steps, is_ample=True
            )
        else:
            yield Attempt(_scant_route, start, tuned.scant_handover, tuning.QUICK_PATIENCE, steps)
        start = _OPTIMAL
    patient = Attempt(
        full_precision, start, tuned.patient_handover, tuning.FULL_PATIENCE, isotropic=True
    )
    yield patient
    yield patient._replace(start=_OPTIMAL, isotropic=False, patience=tuning.SECOND_PATIENCE)
    for isotropic in itertools.cycle([True, True, False]):
        yield patient._replace(start=_RANDOM, isotropic=isotropic)


METHOD = Policy(
    auto, init="optimal", max_iter=5000, takes=ANYWHERE, takes_gaps=True, route=_ample_route
)
