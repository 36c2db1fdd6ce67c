"""The plots of a comparison. Each has a panel for every setting of what is not on its axes."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from pr_numba.bench.comparison.cells import describe_cell
from pr_numba.bench.drawing import add_legend, look, new_figure, save_figure

Rows = list[dict[str, Any]]
PLOT_FORMATS = ("png", "pdf", "svg")
_MOST_PANELS = 12


def _by(rows: Rows, key: Callable[[dict[str, Any]], Any]) -> dict[Any, Rows]:
    groups: dict[Any, Rows] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _log_axis(axes: Any, ticks: list[float]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:.3g}" if tick < 1000 else f"{tick:,.0f}" for tick in ticks])
    axes.set_xticks([], minor=True)


def _label_times(axis: Any) -> None:
    """Plain numbers on a log axis, and several of them even where it spans under a decade."""
    from matplotlib.ticker import LogLocator

    low, high = axis.get_view_interval()
    multiples = [1] if high > 300 * low else [1, 2, 5] if high > 8 * low else [1, 1.5, 2, 3, 5, 7]
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter("")


def _error_against_time(axes: Any, trials: Rows) -> None:
    for trial in trials:
        times, errors = 1e3 * np.array(trial["trace"]["seconds"]), trial["trace"]["errors"]
        if not errors and trial["seconds"]:  # A measured fit has only its end.
            times, errors = np.array([1e3 * trial["seconds"]["total"]]), [trial["error"]]
        if errors:
            marks = [0, len(errors) - 1]
            axes.loglog(
                times, np.clip(errors, 1e-16, 1e3), markevery=marks, **look(trial["method"])
            )
    score = "held-out residual" if trials[0]["matrix"] == "measured" else "relative error"
    axes.set(xlabel="time in the first trial (ms)", ylabel=score)
    if axes.lines:
        _label_times(axes.xaxis)


def _success_against_ratio(axes: Any, rows: Rows) -> None:
    groups = _by(sorted(rows, key=lambda row: row["n"]), lambda row: row["method"])
    # Side by side, or one method's bars would hide the next one's.
    room = 0.4 * min(np.diff(np.unique([row["n"] / row["d"] for row in rows])), default=0.0)
    for place, (method, own) in enumerate(groups.items()):
        shift = room * ((place + 0.5) / len(groups) - 0.5)
        ratios = [row["n"] / row["d"] + shift for row in own]
        axes.plot(ratios, [100 * row["successes"] / row["trials"] for row in own], **look(method))
        low, high = 100 * np.array([row["success_interval"] for row in own]).T
        axes.vlines(ratios, low, high, color=look(method)["color"], linewidth=0.8, alpha=0.6)
    axes.set(xlabel="n / d", ylabel="success (%, with 95% interval)", ylim=(-4, 104))


def _time_against_size(axes: Any, rows: Rows) -> None:
    def size(row: dict[str, Any]) -> int:
        return int(row["n"] * row["d"])

    timed = sorted((row for row in rows if row["seconds"]), key=size)
    for method, own in _by(timed, lambda row: row["method"]).items():
        times = np.array([1e3 * row["seconds"]["total"] for row in own])
        low, high = 1e3 * np.array([row["seconds_quartiles"] for row in own]).T
        axes.errorbar(list(map(size, own)), times, (times - low, high - times), **look(method))
    if timed:
        sizes = sorted(set(map(size, timed)))
        axes.set_yscale("log")
        _label_times(axes.yaxis)
        _log_axis(axes, sorted({sizes[0], sizes[len(sizes) // 2], sizes[-1]}))
    axes.set(xlabel="entries of A (n × d)", ylabel="time of a success (ms, quartiles)")


def _error_against_noise(axes: Any, rows: Rows) -> None:
    for method, own in _by(sorted(rows, key=lambda r: r["snr_db"]), lambda r: r["method"]).items():
        axes.semilogy([row["snr_db"] for row in own], [row["error"] for row in own], **look(method))
    axes.set(xlabel="signal-to-noise ratio (dB)", ylabel="median relative error")


def _series_of_sizes(rows: Rows) -> Callable[[dict[str, Any]], str]:
    """Panel titles under which sizes differ in one way only, or the lines would zigzag."""

    def ratio(row: dict[str, Any]) -> str:
        return f"{row['n'] / row['d']:.2g}"

    shapes = len({(row["n"], row["d"]) for row in rows})
    widths = len({row["d"] for row in rows})
    if widths == shapes:
        return partial(describe_cell, without=("n", "d"))
    if widths > 1 and widths * len(set(map(ratio, rows))) == shapes:
        return lambda row: f"{describe_cell(row, ('n', 'd'))}, n / d = {ratio(row)}"
    return partial(describe_cell, without=("n",))


def draw_comparison(
    settings: dict[str, Any], summary: Rows, trials: Rows, folder: Path, plot_format: str
) -> None:
    first = [trial for trial in trials if trial["seed"] == settings["seeds"][0]]
    noisy = [row for row in summary if row["snr_db"] is not None and row["error"] is not None]
    generated = [row for row in summary if row["matrix"] != "measured"]
    # How to draw, from which rows, a panel's title, and what must vary for there to be a line.
    plots: list[tuple[Any, Rows, Any, tuple[str, ...]]] = [
        (_error_against_time, first, describe_cell, ()),
        (_success_against_ratio, generated, partial(describe_cell, without=("n",)), ("n",)),
        (_time_against_size, generated, _series_of_sizes(generated), ("n", "d")),
        (_error_against_noise, noisy, partial(describe_cell, without=("snr_db",)), ("snr_db",)),
    ]
    for draw, rows, title_of, axis in plots:
        path = folder / f"{draw.__name__.lstrip('_')}.{plot_format}"
        groups = [
            (title, own)
            for title, own in _by(rows, title_of).items()
            if not axis or len(set(map(itemgetter(*axis), own))) > 1
        ]
        # An earlier comparison's plot would pass for this one's.
        for other in set(PLOT_FORMATS) - ({plot_format} if groups else set()):
            path.with_suffix(f".{other}").unlink(missing_ok=True)
        if not groups:
            continue
        shown = groups[:_MOST_PANELS]
        columns = 2 if len(shown) == 4 else min(len(shown), 3)
        figure, panels = new_figure(-(-len(shown) // columns), columns)
        for axes, (title, own) in zip(panels, shown, strict=False):
            draw(axes, own)
            axes.set_title(title, fontsize="medium")
        for axes in panels[len(shown) :]:
            axes.remove()
        if len(shown) < len(groups):
            figure.suptitle(f"The first {len(shown)} of {len(groups)} settings")
        add_legend(figure, settings["methods"])
        save_figure(figure, path)
