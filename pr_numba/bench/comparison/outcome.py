"""What `compare` returns: the trials, their summary as a table, and their files."""

from __future__ import annotations

import json
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pr_numba.bench.comparison.cells import CELL, describe_cell
from pr_numba.bench.comparison.plots import PLOT_FORMATS, draw_comparison
from pr_numba.bench.statistics import wilson_interval
from pr_numba.checks import require_choice
from pr_numba.errors import InputError
from pr_numba.files.atomic import make_folder, write_text

FORMAT_VERSION = 1
_FAILURES = {"max_time": "timed out", "error": "raised", "exact": "exact but wrong"}


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The outcome of `compare`. `print` it for the table.

    Attributes
    ----------
    settings, environment : dict
        What was asked for, with the seeds; and the versions and hardware.
    trials : list of dict
        One for each method on each problem.
    """

    settings: dict[str, Any]
    environment: dict[str, Any]
    trials: list[dict[str, Any]] = field(repr=False)

    def summary(self) -> list[dict[str, Any]]:
        """The table's rows: one for each method at each point of the grid."""
        groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
        for trial in self.trials:
            groups.setdefault(tuple(trial.get(key) for key in (*CELL, "method")), []).append(trial)
        return [
            {**dict(zip((*CELL, "method"), key, strict=True)), **_summarise(trials)}
            for key, trials in groups.items()
        ]

    def __str__(self) -> str:
        sections: dict[str, list[list[str]]] = {}
        for row in self.summary():
            sections.setdefault(describe_cell(row), []).append(_columns(row))
        score = "held-out" if "holdout" in self.settings else "error"
        header = ["method", "success (95% CI)", "ms (quartiles)", "set-up", "start", "iterate"]
        header += ["iterations", score, "failures"]
        lines = [
            line
            for title, rows in sections.items()
            for line in ("", title, *_aligned([header, *rows]))
        ]
        remarks = {f"{t['method']}: {t['message']}": None for t in self.trials if t["message"]}
        lines += ["", self._legend(), *map(_printable, list(remarks)[:10])]
        return "\n".join(lines[1:])

    def _legend(self) -> str:
        if "holdout" in self.settings:
            success = (
                "predicting held-out rows better than their mean does; times are of whole fits"
            )
        else:
            success = "an error under 1e-9"
            if any(trial["snr_db"] is not None for trial in self.trials):
                success += " or, with noise, under twice that of least squares from the truth"
        return f"Success is {success}.\nTimes and iterations are medians over the successes."

    def save(
        self, folder: str | os.PathLike[str], *, plots: bool = True, plot_format: str = "png"
    ) -> None:
        """Write `comparison.json` into the folder, and the plots as "png", "pdf" or "svg"."""
        require_choice("plot_format", plot_format, PLOT_FORMATS)
        place = make_folder(folder)
        content = {"format_version": FORMAT_VERSION, "settings": self.settings, **self.environment}
        content.update(summary=self.summary(), trials=self.trials)
        write_text(place / "comparison.json", json.dumps(content, allow_nan=False) + "\n")
        if plots:
            draw_comparison(self.settings, self.summary(), self.trials, place, plot_format)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Comparison:
        """Read what `save` wrote, from the folder or from the JSON file in it."""
        file = Path(path, "comparison.json") if Path(path).is_dir() else Path(path)
        try:
            content = json.loads(file.read_text(encoding="utf-8"))
            if content["format_version"] > FORMAT_VERSION:
                raise ValueError("a later pr-numba wrote it, so upgrade")
            environment = {key: content[key] for key in ("versions", "hardware")}
            return cls(
                settings=content["settings"], environment=environment, trials=content["trials"]
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"cannot read {file} as a comparison: {error!r}") from error


def _summarise(trials: list[dict[str, Any]]) -> dict[str, Any]:
    good = [trial for trial in trials if trial["outcome"] == "reached"]
    errors = [trial["error"] for trial in trials if trial["error"] is not None]
    row = {
        "trials": len(trials),
        "successes": len(good),
        "success_interval": list(wilson_interval(len(good), len(trials))),
        "failures": dict(Counter(t["outcome"] for t in trials if t["outcome"] != "reached")),
        "error": float(np.median(errors)) if errors else None,
        "n_iter": None,
        "seconds": None,
        "seconds_quartiles": None,
    }
    if good:
        seconds = {phase: [t["seconds"][phase] for t in good] for phase in good[0]["seconds"]}
        row["n_iter"] = float(np.median([trial["n_iter"] for trial in good]))
        row["seconds"] = {phase: float(np.median(values)) for phase, values in seconds.items()}
        row["seconds_quartiles"] = np.quantile(seconds["total"], [0.25, 0.75]).tolist()
    return row


def _columns(row: dict[str, Any]) -> list[str]:
    def ms(seconds: float) -> str:
        return f"{1e3 * seconds:.{0 if seconds >= 0.1 else 1 if seconds >= 0.01 else 2}f}"

    low, high = row["success_interval"]
    success = f"{row['successes'] / row['trials']:.0%} ({100 * low:.0f}-{100 * high:.0f})"
    timing = 5 * ["-"]
    if seconds := row["seconds"]:
        timing = [f"{ms(seconds['total'])} ({'-'.join(map(ms, row['seconds_quartiles']))})"]
        timing += [
            *(ms(seconds[p]) for p in ("setup", "start", "iterations")),
            f"{row['n_iter']:g}",
        ]
    failures = ", ".join(f"{n} {_FAILURES.get(how, how)}" for how, n in row["failures"].items())
    error = "-" if row["error"] is None else f"{row['error']:.3g}"
    return [_printable(row["method"]), success, *timing, error, failures]


def _printable(text: str) -> str:
    """A user's label or message, with no way to break a line or to drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    edges = (0, len(widths) - 1)
    return [
        "  ".join(
            cell.ljust(width) if place in edges else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
