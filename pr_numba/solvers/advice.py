"""The words of `Result.message`."""

from collections.abc import Iterator

import numpy as np

from pr_numba.arrays import Array
from pr_numba.kernels import stopping
from pr_numba.result import Status
from pr_numba.solvers.batch import Batch
from pr_numba.solvers.loop import Outcome

STATUSES = {
    stopping.EXACT: Status.EXACT,
    stopping.STATIONARY: Status.STATIONARY,
    stopping.MAX_ITER: Status.MAX_ITER,
    stopping.MAX_TIME: Status.MAX_TIME,
    stopping.DIVERGED: Status.DIVERGED,
    stopping.STOPPED: Status.STOPPED,
}
_MEANINGS = {
    Status.EXACT: "The fit is exact",
    Status.STATIONARY: "The iterates stopped moving",
    Status.MAX_ITER: "The iterations ran out (raise max_iter)",
    Status.MAX_TIME: "The time ran out (raise max_time)",
    Status.DIVERGED: "The iterates diverged (try a smaller step, or method='auto')",
    Status.STOPPED: "The callback stopped the run",
}
ZERO = "y is all zero, so x is zero."
TOO_FEW_PRESENT = "With d or fewer measurements present there is nothing to solve, so x is NaN."
NOISE_OR_MINIMUM = (
    "The residual is noise or a local minimum: a fit to noise predicts rows that it has not seen, "
    "which holdout=0.1 checks."
)


def advise(
    batch: Batch, outcome: Outcome, notes: dict[int, list[str]]
) -> Iterator[tuple[int, str]]:
    """Remarks on a finished batch, each with the slot of the signal that it concerns."""
    for slot, remarks in notes.items():
        yield from ((slot, remark) for remark in remarks)
    for slot in np.flatnonzero(outcome.verdict == stopping.STATIONARY).tolist():
        if slot not in notes:
            yield slot, NOISE_OR_MINIMUM


def compose(verdicts: Array, residuals: Array, n_iter: Array, notes: dict[str, list[int]]) -> str:
    if len(verdicts) == 1:
        meaning = _MEANINGS[STATUSES[verdicts[0]]]
        return " ".join(
            [f"{meaning}: residual {residuals[0]:.2g} at iteration {n_iter[0]}.", *notes]
        )
    counts = zip(*np.unique(verdicts, return_counts=True), strict=True)
    tally = ", ".join(f"{count} {STATUSES[verdict]}" for verdict, count in counts)
    known = residuals[np.isfinite(residuals)]
    sizes = (
        f"; median residual {np.median(known):.2g}, largest {known.max():.2g}" if len(known) else ""
    )
    lines = [f"{len(verdicts)} signals: {tally}{sizes}."]
    for note, (count, first) in notes.items():
        which = f"Column {first}" + (f" and {count - 1} more" if count > 1 else "")
        lines.append(f"{'All columns' if count == len(verdicts) else which}: {note}")
    return "\n".join(lines)
