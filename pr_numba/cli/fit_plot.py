"""The figure of `pr-numba solve --plot`."""

from pathlib import Path
from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.bench.drawing import new_figure, save_figure
from pr_numba.detector.measurements import Measurements
from pr_numba.result import Result

_MOST_SIGNALS, _MOST_POINTS = 64, 20_000
_COLOUR = "#0072B2"


def draw_fit(path: Path, A: Any, y: Array, result: Result, measured: str, is_factor: bool) -> None:
    """The convergence curves, and predicted against measured values, of a sample of the signals."""
    assert result.history is not None
    data = Measurements(y, A.shape, measured, "omit")
    shown = np.arange(0, data.count, -(-data.count // _MOST_SIGNALS))
    figure, (curve, fit) = new_figure(1, 2, height=4.2)
    history = result.history.reshape(len(result.history), -1)[:, shown]
    faint = max(0.2, len(shown) ** -0.5)
    curve.semilogy(np.maximum(history, 1e-17), ".-", color=_COLOUR, alpha=faint, markersize=3)
    sample = f" ({len(shown)} of {data.count} signals)" if data.count > 1 else ""
    curve.set(xlabel="iteration", ylabel="relative residual", title=f"Convergence{sample}")

    x = result.x.reshape(A.shape[1], -1)
    predicted = np.linalg.norm(A @ x, axis=1) if is_factor else np.abs(A @ x[:, shown])
    points = np.array([data.amplitudes(shown).T.ravel(), predicted.ravel()])
    points = points[:, :: 1 + points.shape[1] // _MOST_POINTS]
    with np.errstate(divide="ignore"):
        points = {"amplitude": points, "intensity": points**2, "db": 20 * np.log10(points)}[
            measured
        ]
    fit.plot(*points, ".", color=_COLOUR, alpha=faint, markersize=3, rasterized=True)
    centre = float(np.mean(points[np.isfinite(points)])) if np.isfinite(points).any() else 0.0
    fit.axline((centre, centre), slope=1, color="black", linewidth=0.8, label="a perfect fit")
    unit = "level (dB)" if measured == "db" else f"{measured} (units of y)"
    fit.set(xlabel=f"measured {unit}", ylabel=f"predicted {unit}", title=f"Fit{sample}")
    fit.legend(loc="upper left")
    save_figure(figure, path)
