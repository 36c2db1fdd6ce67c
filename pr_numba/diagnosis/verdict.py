"""From the evidence on each fit to a finding, and the remarks that need the batch."""

from collections.abc import Iterator

import numpy as np

from pr_numba.arrays import COMPLEX, Array
from pr_numba.diagnosis import evidence, messages
from pr_numba.engine.answers import FINDING
from pr_numba.engine.batch import Batch
from pr_numba.engine.loop import EXACT, STATIONARY
from pr_numba.engine.run import Outcome, Run
from pr_numba.sensing.balance import distinct_share


def findings(run: Run, batch: Batch, fit: Outcome) -> Array:
    found = np.zeros(len(batch), FINDING)
    batch, fit = run.explained or (batch, fit)
    is_open = fit.verdict != EXACT
    found["is_inexact"], found["unexplained"] = is_open, evidence.unexplained(batch, fit.residual)
    found["is_large"] = (
        is_open & evidence.is_as_large_as_a_minimum(batch, fit.residual) & ~run.is_vouched_for
    )
    found["has_shape"] = is_open & evidence.has_a_shape(batch, fit)
    found["stands_out"] = is_open & evidence.stands_out(batch, fit.residual)
    found["exceeds_noise"] = is_open & evidence.misses_more_than_noise(batch, fit)
    found["has_rivals"] = is_open & run.has_rivals
    found["is_random_like"] = evidence.is_random_like(batch)
    found["is_testable"] = (fit.verdict == STATIONARY) & (fit.residual > evidence.ROUNDED_DATA)
    found["background"], found["reference"] = (
        evidence.background_correlation(fit),
        evidence.reference_share(fit),
    )
    return found


def remarks(run: Run, batch: Batch) -> Iterator[tuple[Array, str]]:
    """What holds however well the signals fit, each with the slots that it concerns."""
    for slot, note in run.notes.items():
        yield np.array([slot]), note
    sensing = batch.sensing
    (n, d), is_complex = sensing.shape, sensing.signal_dtype == COMPLEX
    if is_complex and sensing.real_entries:
        yield batch.slots, messages.CONJUGATE
    enough = 4 * d - 4 if is_complex else 2 * d - 1
    if (
        n * distinct_share(sensing) * min(batch.present.tolist()) < enough
        and not run.controls.has_prior
    ):
        counts = np.rint(n * distinct_share(sensing) * batch.present)
        hopeless = counts < (2 * d if is_complex else 0)
        yield batch.slots[hopeless], messages.TOO_FEW.format(2 * d)
        yield batch.slots[~hopeless & (counts < enough)], messages.NOT_ALWAYS_UNIQUE.format(enough)
    if any(
        getattr(each, "is_rank_unknown", False)
        for each in vars(sensing).get("derived", {}).values()
    ):
        yield batch.slots, messages.RANK_UNKNOWN
    if d > 1 and max(batch.flatness.tolist()) > 1 - 1e-12:
        yield batch.slots[batch.flatness > 1 - 1e-12], messages.ALL_EQUAL
