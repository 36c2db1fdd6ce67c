"""The policy of `auto`: which attempts to make, in what order, and when to stop."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from pr_numba.arrays import REAL, Array
from pr_numba.checks import require_choice, require_flag, require_integer
from pr_numba.diagnosis.evidence import (
    is_random_like,
    is_spread_as_speckle,
    is_too_good_for_a_minimum,
    oversampling,
)
from pr_numba.engine.batch import Batch
from pr_numba.engine.loop import EXACT, MAX_ITER, STATIONARY
from pr_numba.engine.method import ANYWHERE, Policy, Start
from pr_numba.engine.route import Route, full_precision, preconditioned, unfactored, whitened
from pr_numba.engine.run import Outcome, Run
from pr_numba.kernels.passes import FEW_SIGNALS
from pr_numba.sensing.balance import distinct_share, has_uneven_rows
from pr_numba.sensing.base import ROUGH, SINGLE, Sensing
from pr_numba.sensing.conditioning import is_plain
from pr_numba.solvers.auto import tuning
from pr_numba.solvers.auto.calibration import Fit, with_detector
from pr_numba.solvers.auto.imaging import FlatAttempt
from pr_numba.solvers.auto.restarts import restart
from pr_numba.solvers.auto.robust import without_outliers
from pr_numba.solvers.auto.stages import Attempt, polish, refine
from pr_numba.solvers.message_passing import GAUSSIAN_PRIORS
from pr_numba.solvers.priors.search import PRIORS, with_prior
from pr_numba.solvers.starts import OPTIMAL, RANDOM, NamedStart


def auto(
    run: Run,
    batch: Batch,
    init: Start | Array,
    *,
    robust: bool = False,
    restarts: int = 10,
    prior: str | None = None,
) -> Outcome:
    """The default: a cheap start, message passing, a Newton or conjugate finish, and restarts."""
    require_flag("robust", robust)
    require_integer("restarts", restarts)
    start, guess = (
        (NamedStart("optimal", True), init) if isinstance(init, np.ndarray) else (init, None)
    )
    solve: Fit = partial(_solve, run, start, restarts)
    follow: Fit = partial(_follow, run, start)
    if prior is not None:
        require_choice("prior", prior, (*GAUSSIAN_PRIORS, *PRIORS))
    if prior in PRIORS:
        follow = solve = partial(
            with_prior, run, str(prior), 1 + tuning.STARTS_UNDER_A_PRIOR * restarts, solve
        )
    if not run.controls.detector.is_fitted:
        return without_outliers(run, solve, batch, guess) if robust else solve(batch, guess)
    if robust:
        follow, solve = (partial(without_outliers, run, fit) for fit in (follow, solve))
    return with_detector(run, batch, guess, follow, solve)


def _first_fit(
    run: Run, attempt: Attempt | FlatAttempt, batch: Batch, guess: Array | None
) -> Outcome:
    if guess is None and _is_lopsided(batch.sensing):
        return attempt.run_balanced(run, batch)
    return attempt.run(run, batch, guess)


def _follow(run: Run, start: Start, batch: Batch, guess: Array | None) -> Outcome:
    first = next(_attempts(run, batch, start, False))
    return (
        _first_fit(run, first, batch, None)
        if guess is None
        else refine(run, batch, guess, first.is_ample)
    )


def _solve(run: Run, start: Start, restarts: int, batch: Batch, guess: Array | None) -> Outcome:
    attempts = _attempts(run, batch, start, guess is not None)
    first, run.is_settled[batch.slots] = next(attempts), False
    best = _first_fit(run, first, batch, guess)
    if best.count(EXACT) == len(batch):
        return best
    if isinstance(first, FlatAttempt) and best.residual.max() < tuning.IMAGE_RESIDUAL:
        best.verdict[best.verdict == MAX_ITER] = STATIONARY
        return run.closed(batch, best)
    attempts = attempts if guess is None else itertools.chain([first], attempts)
    last = restart(run, batch, best, attempts, restarts)
    is_final = run.is_settled[batch.slots] | (best.verdict == EXACT)
    if first.is_ample and not is_final.all():
        is_final |= (best.residual < tuning.LITTLE_NOISE) & is_too_good_for_a_minimum(
            batch, best.residual
        )
    if len(rough := np.flatnonzero(~is_final & run.can_continue(batch))):
        route = run.controls.timed(
            "setup", (last or first).route, batch.sensing, run.controls.signal_count
        )
        isotropic = (
            batch.sensing.shape[1] <= tuning.ISOTROPIC_COLUMNS or oversampling(batch).min() < 2
        )
        best.put(rough, polish(run, batch[rough], best.pick(rough), route, isotropic))
    return run.closed(batch, best)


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


def _attempts(
    run: Run, batch: Batch, start: Start, has_guess: bool
) -> Iterator[Attempt | FlatAttempt]:
    """With a flat object first or second, unless the matrix is like a random one."""
    usual, sensing = _usual_attempts(run, batch, start, has_guess), batch.sensing
    is_image = sensing.kind != "dense" and sensing.shape[1] > tuning.IMAGE_COLUMNS
    if start.name == "flat" or (
        is_image and start.is_default and not is_spread_as_speckle(batch).any()
    ):
        yield FlatAttempt(start=start if start.name == "flat" else None)
        usual = _usual_attempts(run, batch, OPTIMAL, has_guess)
    else:
        yield next(usual)
        if not is_random_like(batch).all():
            yield FlatAttempt()
    yield from usual


def _usual_attempts(run: Run, batch: Batch, start: Start, has_guess: bool) -> Iterator[Attempt]:
    """The cheapest attempt that suits the problem, then stronger ones, then random starts."""
    sensing, ratio = batch.sensing, min(oversampling(batch).tolist())
    tuned = tuning.REAL_PRODUCTS if sensing.product_dtype == REAL else tuning.COMPLEX_PRODUCTS
    if ratio >= tuned.quick_ratio:
        steps = tuning.lanczos_steps(sensing.shape[1], ratio)
        if ratio >= tuned.ample_ratio:
            route = _ample_route
            if has_guess and sensing.whitening_cost < tuning.FACTOR_FOR_A_GUESS:
                route = whitened if run.controls.signal_count > FEW_SIGNALS else _scant_route
            elif run.controls.is_prepared and sensing.whitening_cost < math.inf:
                route = whitened
            yield Attempt(
                route, start, tuning.LITTLE_NOISE, tuning.QUICK_PATIENCE, steps, is_ample=True
            )
        else:
            yield Attempt(_scant_route, start, tuned.scant_handover, tuning.QUICK_PATIENCE, steps)
        start = OPTIMAL
    patient = Attempt(
        full_precision, start, tuned.patient_handover, tuning.FULL_PATIENCE, isotropic=True
    )
    yield patient
    yield patient._replace(start=OPTIMAL, isotropic=False, patience=tuning.SECOND_PATIENCE)
    for isotropic in itertools.cycle([True, True, False]):
        yield patient._replace(start=RANDOM, isotropic=isotropic)


METHOD = Policy(
    auto,
    init="optimal",
    max_iter=10_000,
    takes=ANYWHERE,
    takes_gaps=True,
    fits_detector=True,
    route=_ample_route,
)
