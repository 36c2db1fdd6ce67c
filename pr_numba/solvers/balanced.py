"""An attempt on rows of equal weight, which is what spectral starts and message passing assume."""

import numpy as np

from pr_numba.engine.batch import Batch
from pr_numba.engine.route import factored
from pr_numba.engine.run import Outcome, Run
from pr_numba.solvers.auto.stages import Attempt, least_squares


def on_balanced_rows(run: Run, batch: Batch, attempt: Attempt) -> Outcome:
    """Make the attempt with the rows balanced, if they need it, and end on the rows as they are."""
    balance = run.controls.timed("setup", lambda: batch.sensing.balance)
    if balance is None:
        return attempt.run(run, batch)
    y = balance.amplitudes(batch.y)
    if not (np.nan_to_num(y) > 0).any(axis=1).all():  # Only rows of zeros measured anything.
        return attempt.run(run, batch)
    even = batch.with_rows(balance.sensing, y)
    x = attempt.run(run, even).x * (even.unit / batch.unit)[:, None]
    return least_squares(run, batch, x, run.controls.timed("setup", factored, batch.sensing))
