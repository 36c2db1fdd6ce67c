"""The report's figures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..helpers.tiers import CROSSING_D, CROSSING_RATIO, FIELDS, MAIN_METHODS
from .saved import PER_ITERATION, PREPARED, RAW, Saved

# Okabe and Ito's colours, and Paul Tol's, which suit the colour-blind.
_LOOKS = {
    "auto": ("#000000", "o"),
    "bwgd-ds": ("#0072B2", "s"),
    "wf": ("#D55E00", "v"),
    "amplitude-gd": ("#56B4E9", "P"),
    "gauss-newton": ("#009E73", "X"),
    "rwf": ("#E73F74", "*"),
    "fienup": ("#661100", "D"),
}
_MEASURES = {
    PER_ITERATION: "an iteration",
    RAW: "to 1e-9 from raw data",
    PREPARED: "to 1e-9, prepared",
}


def _line(axes: Any, method: str, x: Any, y: Any, **more: Any) -> None:
    colour, marker = _LOOKS[method]
    axes.errorbar(x, y, color=colour, marker=marker, markersize=5, linewidth=1.3, **more)


def scaling(saved: Saved, along: str) -> Figure:
    """Times against "d" or "n", with quartiles, and each line's fitted slope in its label."""
    figure = Figure(figsize=(12, 7.6), layout="constrained")
    panels = figure.subplots(len(FIELDS), len(_MEASURES), sharex=True)
    for column, (name, title) in zip(panels.T, _MEASURES.items(), strict=True):
        values = saved.values(name)
        for axes, field in zip(column, FIELDS, strict=True):
            for method in MAIN_METHODS:
                points = sorted(
                    (d if along == "d" else ratio * d, *(1e3 * np.array(value)))
                    for (who, where, ratio, d), value in values.items()
                    if (who, where) == (method, field) and value and value.median > 0
                    if (ratio == CROSSING_RATIO if along == "d" else d == CROSSING_D)
                )
                if len(points) > 1:
                    sizes, median, low, high = np.array(points).T
                    label = f"{method}: {np.polyfit(np.log(sizes), np.log(median), 1)[0]:.1f}"
                    _line(
                        axes, method, sizes, median, yerr=(median - low, high - median), label=label
                    )
                    axes.set(xscale="log", yscale="log")
                    axes.set_xticks(sizes, [f"{size:.0f}" for size in sizes])
                    axes.set_xticks([], minor=True)
            axes.set(title=f"{field.capitalize()}: {title}", ylabel="ms")
            axes.grid(alpha=0.25)
            if axes.lines:
                axes.legend(title="slope", fontsize="small", title_fontsize="small", framealpha=0.6)
        fixed = f"n = {CROSSING_RATIO}d" if along == "d" else f"d = {CROSSING_D}"
        column[-1].set_xlabel(f"{along}, at {fixed}")
    return figure


def success(saved: Saved) -> Figure:
    figure = Figure(figsize=(12, 4), layout="constrained")
    failures = saved.values("recovery.Threshold.track_failure_rate")
    for axes, field in zip(figure.subplots(1, 2, sharey=True), FIELDS, strict=True):
        for method in _LOOKS:
            points = sorted(
                (ratio, 100 - rate.median)
                for (who, where, ratio), rate in failures.items()
                if (who, where) == (method, field) and rate
            )
            if points:
                _line(axes, method, *np.transpose(points), label=method)
        axes.set(title=field.capitalize(), xlabel="n / d, at d = 50", ylabel="solved (%)")
        axes.grid(alpha=0.25)
        if axes.lines:
            axes.legend(loc="lower right", fontsize="small")
    return figure
