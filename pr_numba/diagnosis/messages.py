"""The words of `Result.message`."""

import numpy as np

from pr_numba.arrays import Array
from pr_numba.engine.answers import Answers
from pr_numba.result import Status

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
UNMEASURED_BY_GAPS = "The gaps leave part of the signal unmeasured, so x is NaN."
CONJUGATE = "A real matrix cannot tell x from its conjugate, so x is unique only up to conjugation."
ALL_EQUAL = "All the measurements are equal, which many signals may fit: x may not be unique."
RANK_UNKNOWN = "A is too ill-conditioned to confirm that it measures every part of the signal."
UNMEASURED = (
    "{} entries of x, the first being entry {}, are measured by no row, and are left at zero"
)
TOO_FEW = (
    "There are too few measurements for a unique answer: a complex signal needs 2d = {} or more, "
    "so even an exact fit is likely to be wrong."
)
NOT_ALWAYS_UNIQUE = (
    "With fewer than {} measurements, not every signal is unique, though under a random matrix an "
    "exact fit almost surely is."
)

LIKE_NOISE = (
    "The residual looks like noise, in its level and its shape; holdout=0.1 tests that further."
)
PREDICTS = (
    "The fit predicts the held-out rows and leaves no shape, so the residual is noise, or an error "
    "in A that acts like it."
)
UNCLEAR = "The held-out rows cannot judge this fit, since the fit without them ended elsewhere."
FAILS = (
    "The fit does not predict the held-out rows, so it is a local minimum or the model is wrong."
)
LARGE = (
    "The residual is as large as a local minimum's: holdout=0.1 tests the fit, and more rows help."
)
STANDS_OUT = (
    "The residual is well above the other signals', so this is a local minimum or a bad pixel."
)
EXCEEDS_NOISE = (
    "The patterns' redundancy shows y to be far cleaner than this fit, so it is a local minimum or "
    "the model is wrong."
)
RIVALS = "Other starts ended elsewhere and none came back, so this may be a local minimum."
SHAPE = (
    "The residual has a shape that no background, drift, static field or saturation explains: "
    "this may be a local minimum{}."
)
OR_OUTLIERS = ", or y may have outliers, for which use robust=True (--robust)"

INTENSITIES = (
    "A trial fits y far better as intensities: use measured='intensity' (--measured intensity)."
)
AMPLITUDES = (
    "A trial fits y far better as amplitudes: use measured='amplitude' (--measured amplitude)."
)
COMPLEX_SIGNAL = (
    "A trial fits y far better with a complex signal: use field='complex' (--field complex)."
)
BACKGROUND = "The residual shows a background: use background='fit' (--background fit)."
DRIFT = "The signals share a drift of power from frame to frame: use gain='fit' (--gain fit)."
REFERENCE = "The residual shows a static field: use reference=True (--reference)."
SATURATION = (
    "Many values sit at y's largest, which is saturation: use saturation={0!r} "
    "(--saturation {0!r})."
)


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
