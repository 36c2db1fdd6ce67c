"""A solve's state for each row, kept on the workers: only d-vectors and sums travel in a step."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pr_numba.arrays import Array
from pr_numba.cluster import shards
from pr_numba.kernels.rules import PARAMETERS, SMOOTHED
from pr_numba.sensing.base import Rows, Sensing
from pr_numba.sensing.passes import NO_NORMS
from pr_numba.sensing.smoothing import Smoothing, smoothing_params

if TYPE_CHECKING:
    from pr_numba.cluster.tall import Tall


class RemoteRows(Rows):
    sensing: Tall

    def __init__(self, sensing: Tall, y: Array, stateful: bool, smoothed: bool) -> None:
        self.sensing, self.is_stateful = sensing, stateful
        norms_sq = sensing.split(sensing.leverages if smoothed else NO_NORMS)
        self.held = sensing.submit(shards.bind, sensing.split(y), norms_sq, common=[stateful])

    def sweep(self, rule: int, x: Array, params: Array | None = None) -> tuple[Array, Array]:
        tall = self.sensing
        common = rule, x, np.zeros((len(x), PARAMETERS)) if params is None else params
        if self.is_stateful:
            self.held = tall.submit(shards.sweep_and_keep, self.held, common=common)
            found = tall.client.gather(tall.client.map(shards.answer_of, self.held, pure=False))
        else:
            found = tall.gather(shards.sweep, self.held, common=common)
        out, sums = (np.sum(terms, axis=0) / tall.shape[0] for terms in zip(*found, strict=True))
        return out, sums

    def anchor(self, signals: Array, x: Array, exact: Sensing) -> None:
        self.held = self.sensing.submit(shards.anchor, self.held, common=(signals, x))

    def __getitem__(self, signals: Array) -> RemoteRows:
        self.held = self.sensing.submit(shards.select, self.held, common=[signals])
        return self


class RemoteSmoothing(Smoothing):
    sensing: Tall

    def __init__(self, sensing: Tall, y: Array, x: Array) -> None:
        self.sensing, self.u, self.rows = sensing, x, sensing.bind(y, smoothed=True)
        self.row_count = int(np.count_nonzero(sensing.leverages))
        # Which of the signals last measured are still running.
        self.live = np.arange(len(x))

    def measure(self) -> Array:
        tall = self.sensing
        self.measured = tall.submit(shards.measure, self.rows.held, common=[self.u])
        self.live = np.arange(len(self.u))
        sums = tall.client.gather(tall.client.map(shards.answer_of, self.measured, pure=False))
        return np.sqrt(np.sum(sums, axis=0) / tall.shape[0])

    def quantile(self, gamma: float) -> Array:
        """Exact, by narrowing a histogram until the values left are few enough to fetch."""
        client, count = self.sensing.client, len(self.live)
        ranks, found = np.full(count, int(gamma * self.row_count)), np.full(count, np.nan)
        lows, shift = np.zeros(count, np.int64), 63
        while np.isnan(found).any() and shift:
            shift -= shards.BINS.bit_length() - 1
            asked = {"signals": self.live, "lows": lows.copy(), "shift": shift}
            answers = client.gather(
                client.map(shards.histogram, self.measured, pure=False, **asked)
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
        return np.where(np.isnan(found), lows.view(np.float64), found)  # Many equal values.

    def step(self, eps: Array) -> None:
        pull, _ = self.rows.sweep(SMOOTHED, self.u, smoothing_params(eps))
        self.u = self.u + self.sensing.whitener.solve(pull) / (1.0 + eps[:, None])

    def __getitem__(self, signals: Array) -> RemoteSmoothing:
        self.u, self.rows, self.live = self.u[signals], self.rows[signals], self.live[signals]
        return self
