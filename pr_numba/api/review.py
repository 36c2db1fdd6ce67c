"""The last word on a job's fits: which are doubtful, why, and what to pass instead."""

from dataclasses import replace

import numpy as np

from pr_numba.api.job import Job
from pr_numba.arrays import COMPLEX, REAL, Array
from pr_numba.detector.measurements import Measurements
from pr_numba.diagnosis import causes, messages
from pr_numba.engine.answers import Answers
from pr_numba.engine.loop import DIVERGED, EXACT, STATIONARY
from pr_numba.engine.run import Controls
from pr_numba.errors import InputError
from pr_numba.sensing.base import Sensing
from pr_numba.solvers.auto import policy
from pr_numba.solvers.starts import NamedStart

_TRIAL_SIGNALS, _TRIAL_ITERATIONS = 4, 150
# With a residual under this, an effect that shows is too slight to put the fit in doubt.
_SLIGHT = 0.01
# On an image, a trial gets only this share of the solve's own iterations.
_IMAGE_ROWS, _IMAGE_SHARE = 20_000, 0.12


def review(
    answers: Answers, sensing: Sensing, data: Measurements, controls: Controls, is_robust: bool
) -> None:
    """Set `doubtful` and `failed`, and add remarks. A warning silences all reassurance."""
    if (verdicts := set(answers.verdict.tolist())) == {EXACT}:
        return
    found, named = answers.findings, []
    is_stationary = answers.verdict == STATIONARY
    is_open = found["is_inexact"] & is_stationary
    setting, columns = None, np.flatnonzero(found["is_testable"])
    if (
        2 * len(columns) > np.count_nonzero(answers.n_iter)
        and sensing.rank == 1
        and not controls.check_clock()
    ):
        setting = causes.wrong_setting(
            found[columns], sensing.shape[0], *_trials(answers, columns, sensing, data, controls)
        )
        if setting is None:
            named = list(
                causes.missing_effects(answers, columns, sensing, data, controls.has_reference)
            )
    is_explained = found["is_testable"] & bool(setting or named)
    was_held_out = answers.held_out is not None
    is_large = found["is_large"] & ~found["predicts"] & ~found["fails_to_predict"]
    warnings = {
        messages.EXCEEDS_NOISE: found["exceeds_noise"] & ~is_explained,
        messages.STANDS_OUT: found["stands_out"] & ~is_explained,
        messages.RIVALS: found["has_rivals"] & ~is_explained,
        messages.FAILS: found["fails_to_predict"] & ~is_explained,
        messages.SHAPE.format("" if is_robust else messages.OR_OUTLIERS): found["has_shape"]
        & ~is_explained,
        messages.UNCLEAR if was_held_out else messages.LARGE: is_large & ~is_explained,
    }
    is_warned = np.zeros(len(found), bool)
    for remark, concerned in warnings.items():
        answers.note_each(remark, concerned & is_open & ~is_warned)
        is_warned |= concerned & is_open
    for remark in [setting] if setting else named:
        answers.note_each(remark, is_explained)
    is_cut_short = (answers.verdict != EXACT) & ~is_stationary
    answers.doubtful[:] = is_warned | is_cut_short | is_explained & (answers.residual > _SLIGHT)
    # Under a random matrix, a fit this good is no local minimum, whatever its residual's shape.
    is_poor = is_large | found["fails_to_predict"] | found["stands_out"] & ~is_explained
    answers.failed[:] = is_open & (
        is_poor | is_warned & ~found["is_random_like"] | is_explained & bool(setting)
    )
    if not (is_warned.any() or is_explained.any() or verdicts - {EXACT, STATIONARY, DIVERGED}):
        answers.note_each(messages.PREDICTS, is_open & found["predicts"])
        answers.note_each(
            messages.UNCLEAR if was_held_out else messages.LIKE_NOISE, is_open & ~found["predicts"]
        )


def _trials(
    answers: Answers, columns: Array, sensing: Sensing, data: Measurements, controls: Controls
) -> tuple[dict[str, causes.Trial], causes.Trial]:
    """Brief fits of a few signals under other settings. Each gives the share still unexplained."""
    few = columns[:: -(-len(columns) // _TRIAL_SIGNALS)]

    most = _TRIAL_ITERATIONS
    if sensing.kind != "dense" and sensing.shape[0] > _IMAGE_ROWS:
        most = min(most, max(8, int(_IMAGE_SHARE * answers.n_iter.max())))

    def trial(measured: str, dtype: np.dtype) -> causes.Trial:
        def run() -> float:
            brief = replace(
                controls,
                max_iter=most,
                signal_count=len(few),
                is_prepared=False,
                keeps_history=False,
                heartbeat=None,
            )
            sample = data.of_signals(few)
            sample.measured = measured
            try:
                job = Job(policy.METHOD, sensing.with_signal(dtype), sample, brief, None)
                tried = job.run(NamedStart("optimal", True), 0, {"restarts": 0}, bool)
            except InputError:  # As when there is no room for a complex copy.
                return np.inf
            return float(
                np.median(tried.findings["unexplained"] / answers.findings["unexplained"][few])
            )

        return run

    others: dict[str, causes.Trial] = {}
    if (
        controls.has_prior or sensing.shape[0] < 1.5 * sensing.unknowns
    ):  # Almost anything can be fitted.
        return {}, trial(data.measured, sensing.signal_dtype)
    if data.measured == "amplitude":
        others[messages.INTENSITIES] = trial("intensity", sensing.signal_dtype)
    elif data.measured == "intensity" and not data.clipped and not data.detector.is_fitted:
        others[messages.AMPLITUDES] = trial("amplitude", sensing.signal_dtype)
    if sensing.signal_dtype == REAL and sensing.shape[0] > 3 * sensing.shape[1]:
        others[messages.COMPLEX_SIGNAL] = trial(data.measured, COMPLEX)
    return others, trial(data.measured, sensing.signal_dtype)
