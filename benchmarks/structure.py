"""Signals with a prior, and images under the operators of microscopes."""

import itertools
import os
import time
from pathlib import Path
from typing import Any, ClassVar

import pr_numba as pr

from .helpers import microscopes, scoring
from .helpers.table import Cells, Table, Values, tracked
from .helpers.tiers import SPARSE_METHODS, by_tier, count
from .helpers.versions import versioned


def _require_priors() -> None:
    if not hasattr(pr, "Ptychography"):  # An earlier release.
        raise NotImplementedError


def _failures(method: str, options: dict[str, Any], **problem: Any) -> Values:
    _require_priors()
    seeds = range(10_000, 10_000 + count(1, 4, 100))
    return {"rate": scoring.failure_rate(method, seeds, options=options, **problem)}


@versioned(scoring, _failures)
class Sparsity(Table):
    """Real, at d = 1000, to 1e-9. The baselines are told the sparsity, and `auto` is not."""

    params: ClassVar = [
        ["auto", *SPARSE_METHODS],
        by_tier([10], [10, 25], []),
        by_tier([350], [150, 350], [250, 500, 900]),
    ]
    param_names: ClassVar = ["method", "non-zeros", "n"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        method, sparsity, n = cell
        if n < 10 * sparsity:  # Every method fails, slowly.
            raise NotImplementedError
        options = {"prior": "sparse"} if method == "auto" else {"sparsity": sparsity}
        return _failures(method, options, n=n, d=1000, sparsity=sparsity)

    track_failure_rate = tracked("rate", "%")


@versioned(scoring, _failures)
class OtherPriors(Table):
    params: ClassVar = [["sparse", "nonnegative"]]
    param_names: ClassVar = ["prior"]
    problems: ClassVar = {
        "sparse": {"n": 200, "d": 512, "sparsity": 8, "field": "complex"},
        "nonnegative": {"n": 230, "d": 200, "signal": "non-negative"},
    }

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        problem: Any = self.problems[cell[0]]
        return _failures("auto", {"prior": cell[0]}, **problem)

    track_failure_rate = tracked("rate", "%")


@versioned(microscopes)
class Imaging(Table):
    """`auto` over projections, which end once they fit as well, or stop gaining, or at 400."""

    params: ClassVar = [["ptychography", "defocus"], by_tier([32], [96], [256]), [0, 100]]
    param_names: ClassVar = ["operator", "side", "photons"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        _require_priors()
        kind, side, photons = cell
        image = microscopes.draw(kind, side, photons, 10_000)
        pr.solve(image.built_in, image.y, max_iter=3)
        ours, image.products[0] = pr.solve(image.built_in, image.y), 0
        pr.solve(image.own, image.y)
        products, began, seen = image.products[0], time.perf_counter(), []
        for residual in itertools.islice(microscopes.projections(image), 400):
            seen.append(residual)
            if residual <= ours.residual or (
                len(seen) > 20 and 0 < seen[-10] - residual < 1e-5 * residual
            ):
                break
        return {
            "time": sum(ours.seconds.values()) / (time.perf_counter() - began),
            "products": products / (2 * len(seen)),
            "residual": ours.residual / min(seen),
        }

    track_time = tracked("time", "times that of projections")
    track_own_products = tracked("products", "times those of projections")
    track_residual = tracked("residual", "times that of projections")


@versioned(microscopes.unseen_plane_errors)
class MeasuredStack(Table):
    """Skipped unless PR_NUMBA_DATA names the measured data."""

    params: ClassVar = [[count(1, 2, 10)]]
    param_names: ClassVar = ["seeds"]

    def setup_cache(self) -> Cells:
        return self.fill()

    def measure(self, *cell: Any) -> Values:
        _require_priors()
        if not (path := Path(os.environ.get("PR_NUMBA_DATA", ""), "psf", "psf.tif")).exists():
            raise NotImplementedError
        return {"error": max(microscopes.unseen_plane_errors(pr.load(path), range(cell[0])))}

    track_worst_error = tracked("error", "on unseen planes")
