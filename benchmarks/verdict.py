"""Whether wrong fits are doubted and right ones trusted, and what the detector model recovers."""

import inspect
from functools import partial
from typing import Any, ClassVar

import numpy as np

import pr_numba as pr

from .helpers import lab, timing
from .helpers.table import Cells, Table, Values, tracked
from .helpers.tiers import by_tier, count
from .helpers.versions import versioned

_SEEDS = range(10_000, 10_000 + count(1, 10, 200))
_FITTED = {"background": "fit", "gain": "fit", "reference": True, "saturation": 2500}


def _require(keyword: str) -> None:
    if keyword not in inspect.signature(pr.solve).parameters:  # An earlier release.
        raise NotImplementedError


def _judged(fit: lab.Fit) -> tuple[Any, Any]:
    _require("background")
    result = pr.solve(fit.A, fit.y, **fit.keywords)
    return np.min([pr.relative_error(result.x, x) for x in fit.truths], axis=0), result.doubtful


@versioned(lab, _judged)
class WrongFits(Table):
    """With no noise. A fit is wrong if its error is over 0.1."""

    params: ClassVar = [
        by_tier(
            ["0/1 4d"],
            [
                "0/1 4d",
                "0/1 6d",
                "phase stepping",
                "spectrogram",
                "one Fourier magnitude",
                "0/1 taken as real",
                "phases, intensities",
            ],
            ["0/1 intensities", "real, intensities"],
        ),
        [1, 20],
    ]
    param_names: ClassVar = ["kind", "signals"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        kind, signals = cell
        if signals > 1 and kind in ("spectrogram", "one Fourier magnitude"):
            raise NotImplementedError
        seeds = _SEEDS[:: 1 if signals == 1 else 5]
        errors, doubtful = np.hstack([_judged(lab.draw(kind, seed, signals)) for seed in seeds])
        trusted = 1 - doubtful[errors > 0.1]
        return {
            "wrong": 100 * np.mean(errors > 0.1),
            "trusted": 100 * trusted.sum() / max(len(trusted), 1),
        }

    track_wrong = tracked("wrong", "%")
    track_wrong_but_trusted = tracked("trusted", "% of the wrong")


@versioned(lab, _judged)
class RightFits(Table):
    params: ClassVar = [
        by_tier(["phases"], ["phases", "real", "0/1 6d"], []),
        by_tier(["shot"], ["gaussian", "shot", "mixed"], []),
        by_tier([10], [10, 1000], [100]),
    ]
    param_names: ClassVar = ["kind", "noise", "photons"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        """Half of the fits are of one signal, and half of twenty at once."""
        kind, noise, photons = cell
        draws = [(seed, 1) for seed in _SEEDS] + [(seed, 20) for seed in _SEEDS[::20]]
        fits = (lab.with_noise(lab.draw(kind, *draw), noise, photons, draw[0]) for draw in draws)
        return {"doubted": 100 * np.hstack([_judged(fit)[1] for fit in fits]).mean()}

    track_right_but_doubted = tracked("doubted", "%")


@versioned(lab.camera, timing)
class Detector(Table):
    """A fitted solve, beside one that knows the effects, and a plain one on data without them."""

    params: ClassVar = [by_tier(["background"], [*_FITTED, " ".join(_FITTED)], []), [True, False]]
    param_names: ClassVar = ["fitted", "is present"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        _require("background")
        effects, errors, costs = cell[0], [], []
        for seed in _SEEDS[: count(1, 2, 10)]:
            A, y, x, true = lab.camera(seed, effects if cell[1] else "")
            solve = partial(pr.solve, A, measured="intensity")
            known: dict[str, Any] = true | ({"reference": True} if "reference" in true else {})
            fitted: dict[str, Any] = {name: _FITTED[name] for name in effects.split()}
            ours, best = (np.median(pr.relative_error(solve(y, **k).x, x)) for k in (fitted, known))
            plain = partial(solve, lab.camera(seed, "")[1])
            errors.append(ours / best)
            costs.append(timing.turn(partial(solve, y, **fitted)) / timing.turn(plain))
        return {"error": errors, "cost": costs}

    track_error = tracked("error", "times that of a solve that knows")
    track_cost = tracked("cost", "plain solves")
