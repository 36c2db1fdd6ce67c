"""The words of `Result.message`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pr_numba.arrays import COMPLEX, Array
from pr_numba.diagnosis.levels import flatness, may_be_local_minimum
from pr_numba.engine import loop
from pr_numba.engine.answers import Answers
from pr_numba.engine.batch import Batch
from pr_numba.engine.run import Outcome
from pr_numba.result import Status
from pr_numba.sensing.balance import distinct_share

# By verdict.
STATUSES = np.array([None, *Status], object)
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
_HOW_TO_TELL = "a fit to noise predicts rows that it has not seen, which holdout=0.1 checks."
LIKELY_NOISE = f"The residual looks like noise rather than a local minimum: {_HOW_TO_TELL}"
DOUBTFUL = f"The residual is as large as a local minimum's, though it may be noise: {_HOW_TO_TELL}"
_INTENSITIES = (
    "y is spread like intensities, not amplitudes: if it holds intensities, use "
    "measured='intensity' (--measured intensity); if it has outliers, robust=True (--robust)."
)
_COMPLEX_AS_REAL = (
    "y looks like the measurements of a complex signal: try field='complex' (--field complex)."
)
_CONJUGATE = (
    "A real matrix cannot tell x from its conjugate, so x is unique only up to conjugation."
)
_ALL_EQUAL = "All the measurements are equal, which many signals may fit: x may not be unique."


def doubts(batch: Batch, outcome: Outcome, known: dict[int, bool]) -> Array:
    """Which fits are stationary at a residual that a local minimum could have."""
    in_doubt = outcome.verdict == loop.STATIONARY
    if outcome.count(loop.STATIONARY):
        is_poor = may_be_local_minimum(batch, outcome.residual)
        is_poor[list(known)] = list(known.values())
        in_doubt &= is_poor
    return in_doubt


def advise(
    batch: Batch, outcome: Outcome, notes: dict[int, list[str]], in_doubt: Array
) -> Iterator[tuple[Any, str]]:
    """Remarks on a finished batch, each with the slots of the signals that it concerns."""
    for slot, remarks in notes.items():
        yield from (([slot], remark) for remark in remarks)
    for concerned, remark in _remarks(batch, outcome, list(notes), in_doubt):
        if len(slots := concerned.nonzero()[0]):
            yield slots, remark


def _remarks(
    batch: Batch, outcome: Outcome, explained: list[int], in_doubt: Array
) -> Iterator[tuple[Array, str]]:
    sensing = batch.sensing
    (n, d), is_complex = sensing.shape, sensing.signal_dtype == COMPLEX
    if is_complex and sensing.real_entries:
        yield np.ones(len(batch), bool), _CONJUGATE
    enough = 4 * d - 4 if is_complex else 2 * d - 1
    if n * distinct_share(sensing) * min(batch.present.tolist()) < enough:
        counts = np.rint(n * distinct_share(sensing) * batch.present)
        hopeless = counts < (2 * d if is_complex else 0)
        yield (
            hopeless,
            (
                f"There are too few measurements for a unique answer: a complex "
                f"signal needs 2d = {2 * d} or more, so even an exact fit is likely to be wrong."
            ),
        )
        yield (
            ~hopeless & (counts < enough),
            (
                f"With fewer than {enough} measurements, not every signal is unique, though "
                "under a random matrix an exact fit almost surely is."
            ),
        )
    if d > 1 and max(batch.flatness.tolist()) > 1 - 1e-12:
        yield batch.flatness > 1 - 1e-12, _ALL_EQUAL
    if outcome.count(loop.EXACT) == len(batch):
        return
    is_inexact = outcome.verdict != loop.EXACT
    is_stationary = outcome.verdict == loop.STATIONARY
    yield in_doubt, DOUBTFUL
    is_stationary[explained] = False
    yield is_stationary & ~in_doubt, LIKELY_NOISE
    if sensing.rank > 1:  # The spreads below are those of rank one.
        return
    is_poor = is_inexact & (outcome.residual > 0.12) & (outcome.verdict != loop.STOPPED)
    is_poor[explained] = in_doubt[explained]
    if not is_poor.any():
        return
    power = sensing.row_power
    even = batch.y if power is None else batch.y / np.sqrt(np.where(power > 0, power, np.nan))
    spread = flatness(np.nan_to_num(even, nan=-1.0))
    has_phases = sensing.product_dtype == COMPLEX
    yield is_poor & (spread < (0.6 if has_phases else 0.45)), _INTENSITIES
    if not is_complex:
        yield is_poor & (spread > 0.71) & (in_doubt | (not has_phases)), _COMPLEX_AS_REAL


def compose(answers: Answers) -> str:
    verdicts, held_out = answers.verdict, answers.held_out
    message = _describe(verdicts, answers.residual, answers.n_iter, answers.notes)
    if held_out is not None and np.isfinite(held_out).any():
        which = " The" if len(verdicts) == 1 else "\nThe median"
        message += f"{which} held-out residual is {np.nanmedian(held_out):.2g}."
    return message


def _describe(
    verdicts: Array, residuals: Array, n_iter: Array, notes: dict[str, tuple[int, int]]
) -> str:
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
    for note, (count, first) in sorted(notes.items()):
        which = f"Column {first}" + (f" and {count - 1} more" if count > 1 else "")
        lines.append(f"{'All columns' if count == len(verdicts) else which}: {note}")
    return "\n".join(lines)
