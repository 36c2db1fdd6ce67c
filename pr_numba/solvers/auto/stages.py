"""The stages that `auto` composes: one attempt at a solve, and the polish of an inexact fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array, row_norms
from pr_numba.engine.batch import Batch
from pr_numba.engine.route import Route, factored
from pr_numba.engine.run import Outcome, Run
from pr_numba.kernels.stopping import EXACT, STATIONARY
from pr_numba.sensing.base import COMPLEX, REAL, Sensing
from pr_numba.solvers.least_squares import finish
from pr_numba.solvers.message_passing import COLD, doubt_from, pass_messages, warm_start
from pr_numba.solvers.starts import normalised, start

# Under this residual the posterior mean and least squares agree, and only the latter is exact.
_LITTLE_NOISE = 0.02


class Attempt(NamedTuple):
    """A start, message passing down to the residual `handover`, then least squares."""

    route: Callable[[Sensing], Route]
    init: str
    lanczos_steps: int | None
    isotropic: bool
    handover: float
    patience: int

    def run(self, run: Run, batch: Batch, guess: Array | None = None) -> Outcome:
        route = run.controls.timed("setup", self.route, batch.sensing)
        doubt: Array | float = COLD
        if guess is None:
            x = run.controls.timed("start", start, self.init, batch, *route, self.lanczos_steps)
        else:
            x, doubt = warm_start(batch, guess)
        rough = run.drive(
            pass_messages,
            batch,
            x,
            goal=max(self.handover, run.tol),
            settle=0.3 / self.patience,
            budget=self.patience,
            route=route,
            isotropic=self.isotropic,
            doubt=doubt,
        )
        found = least_squares(run, batch, rough.x, route, budget=5 * self.patience)
        return _or_real(run, batch, found)


def least_squares(
    run: Run, batch: Batch, x: Array, route: Route, settle: float = 1e-2, budget: int | None = None
) -> Outcome:
    """The nearest minimum of the amplitude loss, with true residuals."""
    # A little under the tolerance, since the finish and the check round differently.
    goal = 0.9 * run.tol
    found = run.drive(
        finish, batch, x, goal=goal, settle=settle, budget=budget, route=route, tol=goal
    )
    return run.verified(batch, found)


def _or_real(run: Run, batch: Batch, fit: Outcome) -> Outcome:
    """Under a real matrix, a real signal is a degenerate minimum that complex steps crawl to."""
    if not (batch.sensing.real_entries and batch.sensing.signal_dtype == COMPLEX):
        return fit
    turned = fit.x * np.exp(-0.5j * np.angle(np.sum(fit.x**2, axis=1, keepdims=True)))
    is_nearly_real = row_norms(turned.imag) < 0.5 * row_norms(turned.real)
    chosen = np.flatnonzero(is_nearly_real & (fit.verdict != EXACT) & run.can_continue(batch))
    if len(chosen):
        real = batch[chosen]
        real.sensing = batch.sensing.with_signal(REAL)
        found = least_squares(run, real, turned[chosen].real.copy(), factored(real.sensing))
        better = found.residual < fit.residual[chosen]
        fit.put(chosen[better], found.pick(better))
    return fit


def polish(run: Run, batch: Batch, fit: Outcome, route: Route, isotropic: bool) -> Outcome:
    """From a rough least-squares fit, VAMP's fixed point if noise shows, or else a tight fit.

    Under noise the posterior mean predicts unseen rows better. Without noise, it frees a real fit
    from a few wrong signs.
    """
    x, is_noisy = fit.x, np.zeros(len(batch), bool)
    if route.whitener.is_exact:
        is_close = fit.residual.min() < 3e-3  # Too close for single precision.
        smooth = run.drive(
            pass_messages,
            batch,
            normalised(batch, x),
            goal=min(1e-4, fit.residual.min() / 30),
            settle=2e-3,
            budget=100,
            route=Route(batch.sensing, route.whitener) if is_close else route,
            isotropic=isotropic and not is_close,
            doubt=doubt_from(fit.residual),
        )
        is_sound = smooth.residual < 1.6 * fit.residual
        is_noisy = is_sound & (smooth.residual > _LITTLE_NOISE)
        x = np.where(is_sound[:, None], smooth.x, x)
        if is_noisy.any():
            smooth.verdict[:] = STATIONARY
            fit.put(is_noisy, run.verified(batch[is_noisy], smooth.pick(is_noisy)))
    if len(rest := np.flatnonzero(~is_noisy)):
        tight = least_squares(run, batch[rest], x[rest], route, settle=1e-4)
        better = tight.residual <= fit.residual[rest]
        fit.verdict[rest] = STATIONARY
        fit.put(rest[better], tight.pick(better))
    return fit
