"""The figure of `pr-numba solve --plot`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.bench.drawing import new_figure, save_figure
from pr_numba.detector.measurements import Measurements
from pr_numba.result import Result

_MOST_SIGNALS, _MOST_POINTS = 64, 20_000
_COLOUR = "#0072B2"


def draw_fit(path: Path, A: Any, y: Array, result: Result, measured: str) -> None:
    """For a sample of the signals: convergence, the fit, and two views of its residual."""
    assert result.history is not None
    data = Measurements(y, A.shape, measured, "omit")
    shown = np.arange(0, data.count, -(-data.count // _MOST_SIGNALS))
    figure, (curve, fit, by_size, by_frame) = new_figure(2, 2)
    history = result.history.reshape(len(result.history), -1)[:, shown]
    faint = max(0.2, len(shown) ** -0.5)
    curve.semilogy(np.maximum(history, 1e-17), ".-", color=_COLOUR, alpha=faint, markersize=3)
    sample = f" ({len(shown)} of {data.count} signals)" if data.count > 1 else ""
    curve.set(xlabel="iteration", ylabel="relative residual", title=f"Convergence{sample}")

    recorded, predicted = np.maximum(data.intensities(shown), 0.0), _predicted(result, A, shown)
    _draw_residuals(by_size, by_frame, np.sqrt(recorded), np.sqrt(predicted), faint)
    points = np.array([recorded.ravel(), predicted.ravel()])[
        :, :: 1 + recorded.size // _MOST_POINTS
    ]
    with np.errstate(divide="ignore"):
        points = {"amplitude": points**0.5, "intensity": points, "db": 10 * np.log10(points)}[
            measured
        ]
    fit.plot(*points, ".", color=_COLOUR, alpha=faint, markersize=3, rasterized=True)
    centre = float(np.mean(points[np.isfinite(points)])) if np.isfinite(points).any() else 0.0
    fit.axline((centre, centre), slope=1, color="black", linewidth=0.8, label="a perfect fit")
    unit = "level (dB)" if measured == "db" else f"{measured} (units of y)"
    fit.set(xlabel=f"measured {unit}", ylabel=f"predicted {unit}", title=f"Fit{sample}")
    fit.legend(loc="upper left")
    save_figure(figure, path)


def _predicted(result: Result, A: Any, shown: Array) -> Array:
    """The intensities of these signals, a row each, at the frames' own gains."""
    if np.ndim(result.residual):
        each = {name: getattr(result, name) for name in ("x", "background", "reference")}
        result = replace(result, **{k: v[..., shown] for k, v in each.items() if v is not None})
    intensities = result.predict(A).reshape(A.shape[0], -1).T
    if result.gain is not None:
        background = np.reshape(0.0 if result.background is None else result.background, (-1, 1))
        intensities = (intensities - background) * result.gain + background
    return np.maximum(intensities, 0.0)


def _draw_residuals(by_size: Any, by_frame: Any, y: Array, predicted: Array, faint: float) -> None:
    """Noise is a level band in both. A background bends the first, and drift the second."""
    level = np.sqrt(np.mean(predicted**2, axis=1, keepdims=True)) + 1e-300
    gaps, frames = (y - predicted) / level, np.broadcast_to(np.arange(y.shape[1]), y.shape)
    for axes, along, label in (
        (by_size, predicted / level, "predicted amplitude / its rms"),
        (by_frame, frames, "frame"),
    ):
        order = np.flatnonzero(np.isfinite(gaps.ravel() + along.ravel()))
        order = order[np.argsort(along.ravel()[order], kind="stable")]
        points = np.array([along.ravel()[order], gaps.ravel()[order]])
        axes.plot(
            *points[:, :: 1 + len(order) // _MOST_POINTS],
            ".",
            color=_COLOUR,
            alpha=faint,
            markersize=3,
            rasterized=True,
        )
        if len(order):
            means = [
                part.mean(axis=1) for part in np.array_split(points, min(len(order), 20), axis=1)
            ]
            axes.plot(*np.transpose(means), color="#D55E00", label="local mean")
            axes.legend(loc="upper right")
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(
            xlabel=label,
            ylabel="amplitude residual / rms",
            title=f"Residual against the {label.split()[0].replace('predicted', 'prediction')}",
        )
