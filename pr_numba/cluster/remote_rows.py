"""A solve's state for each row, kept on the workers: only d-vectors and sums travel in a step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.cluster import shards
from pr_numba.kernels.rules import Rule, residuals_of


@dataclass
class RemoteRows:
    client: Any
    submit: Callable[..., Any]
    held: list[Any]  # A future for each block.
    n: int
    has_memory: bool


class RemotePass:
    def __init__(self, rule: Rule, rows: RemoteRows, count: int, parameters: Array) -> None:
        self._rule, self._rows, self._parameters = rule, rows, parameters
        self.means, self.residual = np.zeros((count, len(rule.sums._fields))), np.zeros(count)

    def run(self, x: Array, pull: Array, live: Array) -> None:
        rows, rule = self._rows, self._rule
        name = f"{rule.weigh.__module__}:{rule.weigh.__name__}"
        # Copies, since Dask may replay a task after these have changed.
        common = name, rule.pulls, x.copy(), self._parameters.copy(), live.copy()
        if rows.has_memory:
            rows.held = rows.submit(shards.sweep, rows.held, common=common)
            futures = rows.client.map(shards.answer_of, rows.held, pure=False)
        else:
            futures = rows.submit(shards.sweep_and_forget, rows.held, common=common)
        found = zip(*rows.client.gather(futures), strict=True)
        total, self.means[live] = (np.sum(terms, axis=0) / rows.n for terms in found)
        if rule.pulls:
            pull[live] = total
        self.residual[live] = residuals_of(self.means[live])


@dataclass
class RemoteOrderStatistic:
    rows: RemoteRows
    rank: int

    def select(self, out: Array, live: Array) -> None:
        """Exact, by narrowing a histogram until the values left are few enough to fetch."""
        client, count = self.rows.client, len(live)
        ranks, found = np.full(count, self.rank), np.full(count, np.nan)
        lows, shift = np.zeros(count, np.int64), 63
        while np.isnan(found).any() and shift:
            shift -= shards.BINS.bit_length() - 1
            asked = {"signals": live.copy(), "lows": lows.copy(), "shift": shift}
            answers = client.gather(
                client.map(shards.histogram, self.rows.held, pure=False, **asked)
            )
            for signal in np.flatnonzero(np.isnan(found)):
                counts, values = zip(*(answer[signal] for answer in answers), strict=True)
                if all(part is not None for part in values):
                    found[signal] = np.sort(np.concatenate(values))[ranks[signal]]
                    continue
                below = np.cumsum([0, *np.sum(counts, axis=0)])
                chosen = int(np.searchsorted(below, ranks[signal], "right")) - 1
                ranks[signal] -= below[chosen]
                lows[signal] += chosen << shift
        out[live] = np.where(np.isnan(found), lows.view(np.float64), found)  # Many equal values.
