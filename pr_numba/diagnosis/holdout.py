"""Telling a noisy fit from a local minimum, by how well it predicts rows that it has not seen."""

from collections.abc import Callable

import numpy as np

from pr_numba.arrays import Array, spans
from pr_numba.detector.measurements import Measurements
from pr_numba.engine.answers import Answers
from pr_numba.engine.method import Start
from pr_numba.errors import InputError
from pr_numba.metrics import relative_error
from pr_numba.sensing.base import Sensing


def choose_rows(n: int, d: int, share: float, seed: int) -> Array:
    """A seeded mask of the rows to hold out."""
    count = max(1, round(share * n))
    if n - count <= d:
        raise InputError(
            f"holdout={share} leaves {n - count} rows, but there must be more than d = {d}; "
            "hold out a smaller share"
        )
    return np.random.default_rng([seed, 0x401D]).permutation(n) < count


def held_out_residual(sensing: Sensing, data: Measurements, rows: Array, x: Array) -> Array:
    """As two rows: each signal's residual on these rows, and that of predicting y by its mean."""
    scores = np.empty((2, len(x)))
    with np.errstate(all="ignore"):
        for block in spans(len(x), (1 << 21) // len(rows)):
            y = data.amplitudes(block)
            y[y < 0] = np.nan
            unit = np.nan_to_num(y).max(axis=1, keepdims=True)
            unit[unit == 0] = 1.0
            y /= unit
            predicted = np.abs(sensing.forward(x[block] / unit * sensing.scale))[:, rows]
            misfit = np.nansum((predicted - y[:, rows]) ** 2, axis=1)
            ratio = np.where(misfit > 0, misfit / np.nansum(y[:, rows] ** 2, axis=1), 0.0)
            is_unknown = np.isnan(y[:, rows]).all(axis=1) | np.isnan(x[block, 0])
            scores[0, block] = np.where(is_unknown, np.nan, np.sqrt(ratio))
            scores[1, block] = np.sqrt(
                1
                - np.nansum(y, axis=1) ** 2
                / (np.nansum(y * y, axis=1) * np.isfinite(y).sum(axis=1))
            )
    return scores


def with_holdout(
    solve_from: Callable[[Start | Array], Answers],
    init: Start | Array,
    sensing: Sensing,
    data: Measurements,
    rows: Array,
) -> Answers:
    """Fit without the rows and score on them; then go on from that fit with all the rows."""
    data.hidden = rows
    blind = solve_from(init)
    data.hidden = None
    final = solve_from(np.nan_to_num(blind.x).T)
    final.follow(blind)
    # A frame's gain cannot be foreseen, so it comes from the fit that saw the frame.
    known = data.knowing(final.gain, blind.background)
    held_out, chance = held_out_residual(sensing, known, rows, blind.x)
    # Noise alone is understated by a fit, and overstated by a prediction, by about one factor.
    freedom = max(1 - sensing.unknowns / np.count_nonzero(~rows), 0.05)
    predicts = held_out < np.minimum(0.9 * chance, 3 * final.residual / freedom)
    found, has_moved = final.findings, relative_error(blind.x.T, final.x.T) > 0.5
    is_unclear = np.isnan(held_out) | has_moved & ~found["is_large"]
    found["predicts"], found["fails_to_predict"] = predicts, ~predicts & ~is_unclear
    final.held_out = held_out
    return final
