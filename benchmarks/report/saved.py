"""One commit's results, as asv saved them.

This folder has no `__init__.py`, so that asv does not import it in search of benchmarks.
"""

import ast
import itertools
import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

from asv.results import iter_results

RAW, PREPARED = "scaling.Raw.time_to_target", "scaling.Prepared.time_to_target"
PER_ITERATION = "scaling.Iteration.track_time_per_iteration"


class Value(NamedTuple):
    median: float
    low_quartile: float
    high_quartile: float


class Saved:
    """The newest run that this suite made. Those of older suites are passed over."""

    def __init__(self, folder: Path) -> None:
        runs = [run for run in iter_results(str(folder)) if RAW in run.get_all_result_keys()]
        if not runs:
            sys.exit(f"{folder} has no results of this suite; run make bench, and read its errors")
        self.run = max(runs, key=lambda run: run.started_at[RAW])
        self.tier = self.run.benchmark_version[RAW].partition("-")[0]

    def values(self, name: str) -> dict[tuple[Any, ...], Value | None]:
        """By parameters. A failure is None; what was skipped, or is of another tier, is absent."""
        if not (self.run.benchmark_version.get(name) or "").startswith(self.tier):
            return {}
        params = self.run.get_result_params(name)
        cells = list(itertools.product(*([ast.literal_eval(p) for p in axis] for axis in params)))
        medians = self.run.get_result_value(name, params) or len(cells) * [None]
        spreads = self.run.get_result_stats(name, params) or len(cells) * [None]
        found: dict[tuple[Any, ...], Value | None] = {}
        for cell, median, spread in zip(cells, medians, spreads, strict=True):
            if median is None:
                found[cell] = None
            elif not math.isnan(median):
                found[cell] = Value(
                    median, *((spread or {}).get(q, median) for q in ("q_25", "q_75"))
                )
        return found
