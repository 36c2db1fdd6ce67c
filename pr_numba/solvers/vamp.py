"""Vector approximate message passing, as a method of its own.

Rangan, Schniter and Fletcher (2019); for phase retrieval, Metzler and others (2017).
"""

import numpy as np

from pr_numba.arrays import Array
from pr_numba.checks import require_choice, require_number
from pr_numba.engine.batch import Batch
from pr_numba.engine.method import ANYWHERE, Policy
from pr_numba.engine.route import full_precision
from pr_numba.engine.run import Outcome, Run
from pr_numba.kernels.stopping import EXACT
from pr_numba.sensing.base import REAL
from pr_numba.solvers.least_squares import finish
from pr_numba.solvers.message_passing import COLD, pass_messages, warm_start
from pr_numba.solvers.starts import start

# At this residual a real problem's signs are right, and Newton's step is exact.
SIGNS_SETTLED = 1e-6


def vamp(
    run: Run, batch: Batch, init: str | Array, *, prior: str = "isotropic", damping: float = 0.8
) -> Outcome:
    """VAMP (Rangan, Schniter and Fletcher): recovers from the fewest measurements."""
    require_choice("prior", prior, ("isotropic", "white"))
    if damping != 1:
        require_number("damping", damping, 0, 1)
    route = run.controls.timed("setup", full_precision, batch.sensing)
    doubt: Array | float = COLD
    if isinstance(init, str):
        x = run.controls.timed("start", start, init.replace("auto", "optimal"), batch, *route)
    else:
        x, doubt = warm_start(batch, init)
    is_real = batch.sensing.product_dtype == REAL
    outcome = run.drive(
        pass_messages,
        batch,
        x,
        goal=max(run.tol, SIGNS_SETTLED) if is_real else run.tol / 2,
        settle=1e-3,
        route=route,
        isotropic=prior == "isotropic",
        damping=float(damping),
        doubt=doubt,
    )
    near = np.flatnonzero(outcome.verdict == EXACT)
    if is_real and len(near):
        outcome.put(near, run.drive(finish, batch[near], outcome.x[near], route=route, tol=run.tol))
    return run.verified(batch, outcome)


METHOD = Policy(vamp, init="optimal", whitens=True, max_iter=3000, takes=ANYWHERE, takes_gaps=True)
