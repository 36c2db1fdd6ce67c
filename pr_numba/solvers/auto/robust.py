"""Gross outliers: fit, leave out the rows that the fit cannot explain, and fit again."""

from collections.abc import Callable

import numpy as np

from pr_numba.arrays import Array
from pr_numba.diagnosis.evidence import oversampling
from pr_numba.engine.batch import Batch
from pr_numba.engine.loop import EXACT
from pr_numba.engine.run import Outcome, Run
from pr_numba.solvers.auto.stages import refit

# In medians. For Gaussian values these are 3.4 and 3 standard deviations.
_TOO_LARGE, _TOO_FAR = 5.0, 4.5
_ROUNDS, _SETTLE = 20, 1e-3


def without_outliers(
    run: Run, solve: Callable[[Batch, Array | None], Outcome], batch: Batch, guess: Array | None
) -> Outcome:
    """The residual returned is still that of all rows; a note speaks of the rows kept."""
    power = batch.sensing.row_power
    norms = np.sqrt(np.where(power > 0, power, 1.0)) if power is not None else 1.0
    y = np.where(batch.y < 0, np.nan, batch.y)
    left_out = _beyond(y / norms, _TOO_LARGE, batch)
    kept = _keeping(batch, y, left_out)
    fit = solve(kept, None if guess is None else guess * (batch.unit / kept.unit)[:, None])
    for _ in range(_ROUNDS):
        x = fit.x * (kept.unit / batch.unit)[:, None]
        gaps = np.abs(np.abs(batch.sensing.forward(x)) - y)
        # A gap within tolerance is no outlier, however small the others are.
        floor = 100 * max(run.tol, 1e-13) * (kept.unit / batch.unit)[:, None]
        before, left_out = left_out, _beyond(gaps, _TOO_FAR, batch) & (gaps > floor)
        if (before == left_out).all() or not run.can_continue(batch).any():
            left_out = before
            break
        kept = _keeping(batch, y, left_out)
        fit = refit(run, kept, x * (batch.unit / kept.unit)[:, None], _SETTLE)
    run.explained = kept, fit
    run.notes.clear()
    for signal, slot in enumerate(batch.slots.tolist()):
        if left_out[signal].any():
            count, rest = "Some", "do not fit exactly"
            if run.controls.signal_count == 1:
                count, rest = str(left_out.sum()), f"have residual {fit.residual[0]:.2g}"
            rest = "fit exactly" if fit.verdict[signal] == EXACT else rest
            run.notes[slot] = f"{count} rows were left out as outliers; the others {rest}."
    x = fit.x * (kept.unit / batch.unit)[:, None]
    return run.closed(batch, run.verified(batch, fit._replace(x=x)))


def _beyond(sizes: Array, medians: float, batch: Batch) -> Array:
    """Where sizes pass this many medians; never so many that the rest would fit anything."""
    limit = medians * np.nanmedian(sizes, axis=1)
    share = 1 - np.clip((1 - 1 / oversampling(batch)) / 2, 0.0, 0.4)
    for signal, row in enumerate(sizes):
        limit[signal] = max(limit[signal], np.nanquantile(row, share[signal]))
    return sizes > np.where(limit > 0, limit, np.inf)[:, None]


def _keeping(batch: Batch, y: Array, left_out: Array) -> Batch:
    left_out[~((y > 0) & ~left_out).any(axis=1)] = False  # Nothing would be left to fit.
    return batch.with_rows(batch.sensing, np.where(left_out, np.nan, batch.y))
