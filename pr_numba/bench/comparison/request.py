"""The public `compare`: check the request, and spread its problems over the workers."""

import hashlib
import inspect
import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pr_numba.api.registry import find_method, method_name
from pr_numba.api.registry import methods as registered_methods
from pr_numba.api.solving import solve
from pr_numba.bench.comparison.one_problem import Contest, Records
from pr_numba.bench.comparison.outcome import Comparison
from pr_numba.bench.environment import describe_environment
from pr_numba.bench.journal import Journal
from pr_numba.bench.runner import run_each
from pr_numba.checks import as_numbers, require_choice, require_integer, require_number
from pr_numba.diagnosis.holdout import choose_rows
from pr_numba.errors import InputError
from pr_numba.files.atomic import make_folder
from pr_numba.problems import MATRICES, NOISES
from pr_numba.runtime.memory import require_memory
from pr_numba.runtime.progress import progress_bar
from pr_numba.solvers.starts import STARTS

USUAL_METHODS = ("auto", "bwgd-ds", "wf", "amplitude-gd", "gauss-newton", "scipy-lbfgs")


def compare(
    methods: Any = USUAL_METHODS,
    *,
    n: Any = None,
    d: Any = None,
    ratio: Any = None,
    field: Any = None,
    matrix: Any = None,
    snr_db: Any = None,
    sparsity: Any = None,
    noise: str = "gaussian",
    A: Any = None,
    y: Any = None,
    measured: str = "amplitude",
    nan_policy: str = "raise",
    holdout: float = 0.1,
    trials: int = 10,
    init: str = "optimal",
    max_time: float = 10.0,
    seed: int = 0,
    client: Any = None,
    progress: bool = False,
    resume: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Run methods on the same problems: a grid of generated ones, or your own A and y.

    Parameters
    ----------
    methods : list of names and functions, or a dict of them by label
    n, d, ratio, field, matrix, snr_db, sparsity : a value or a list of values each
        The grid; see `problems.generate`. Give n, or `ratio` = n / d. By default d is 100, the
        ratios are 3, 4 and 6, and problems are real and Gaussian with no noise (`snr_db=None`).
    noise : {"gaussian", "poisson"}
    A, y : array-like, optional
        Measured data in place of the grid, with `measured`, `nan_policy` and `field` as in `solve`.
        Each trial holds out another share `holdout` of the rows, and scores on those.
    trials : int
        Problems for each point of the grid, with the seeds `seed`, `seed + 1` and so on.
    init : str
        The start that all methods share, computed once on the unwhitened matrix; or "own" for
        each method's default.
    max_time : float
        Seconds for one run, after which it counts as timed out.
    client : distributed.Client, optional
        Runs the trials on a cluster, on one thread each.
    progress : bool
    resume : path, optional
        A folder in which to keep each problem's trials until all are done. After an interruption,
        the same call goes on from them.

    Returns
    -------
    Comparison
    """
    require_integer("trials", trials, 1)
    require_integer("seed", seed)
    require_number("max_time", max_time)
    require_choice("init", init, (*STARTS, "own"))
    contest = Contest(_by_label(methods), init, float(max_time))
    seeds = list(range(seed, seed + trials))
    settings = {"methods": list(contest.methods), "init": init, "max_time": contest.max_time}
    task: Callable[[Any], Records]
    items: list[Any]
    if A is None and y is None:
        cells = _grid(n, d, ratio, field, matrix, snr_db, sparsity, noise)
        task, items = contest.on_generated, [{**c, "seed": s} for c in cells for s in seeds]
    else:
        if (
            A is None
            or y is None
            or any(v is not None for v in (n, d, ratio, matrix, snr_db, sparsity))
        ):
            raise InputError("give both A and y, or else a grid (n, d, ratio, matrix, snr_db)")
        given: dict[str, Any] = {
            "measured": measured,
            "nan_policy": nan_policy,
            "field": field or "auto",
        }
        A, y = as_numbers(A, "A"), as_numbers(y, "y")
        # Bad data are the caller's error, not a failure of each method.
        checked = solve(A, y, method="bwgd", init="random", max_iter=0, **given)
        given["field"] = "complex" if checked.x.dtype.kind == "c" else "real"
        require_number("holdout", holdout, 0, 1)
        choose_rows(A.shape[0], A.shape[1], holdout, seed)
        task, items = partial(contest.on_measured, A, y, holdout, **given), seeds
        settings.update(given, holdout=float(holdout))
    settings.update(seeds=seeds, on_cluster=client is not None)
    environment, journal = describe_environment(), None
    if resume is not None:
        request = [settings, environment, items, *map(_identity, contest.methods.values())]
        journal = Journal(make_folder(resume) / f"unfinished-{_fingerprint(request, A, y)}.jsonl")
    found = {index: records for (index,), records in journal.results.items()} if journal else {}
    pending = [index for index in range(len(items)) if index not in found]
    with progress_bar(progress, len(items), "problems", len(found)) as advance:
        for place, records in run_each(task, [items[index] for index in pending], client=client):
            found[pending[place]] = records
            if journal:
                journal.add((pending[place],), records)
            advance(1)
    if journal:  # A finished comparison is timed afresh when it is run again.
        journal.path.unlink(missing_ok=True)
    records = [record for index in sorted(found) for record in found[index]]
    return Comparison(settings=settings, environment=environment, trials=records)


def _identity(method: Any) -> str:
    """With the text of a function's file, so that an edit voids the trials that were kept."""
    if isinstance(method, partial):
        return _identity(method.func) + repr((method.args, method.keywords))
    try:
        return f"{method.__qualname__} {Path(inspect.getfile(method)).read_bytes()!r}"
    except (AttributeError, OSError, TypeError):
        return repr(method)


def _fingerprint(request: list[Any], *arrays: Any) -> str:
    digest = hashlib.sha256(repr(request).encode())
    for array in (array for array in arrays if array is not None):
        digest.update(repr((array.shape, array.dtype)).encode())
        for row in array:
            digest.update(row.tobytes())
    return digest.hexdigest()[:16]


def _listed(value: Any, default: Any = None) -> list[Any]:
    """Each value once, as a plain Python one."""
    value = default if value is None else value
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    plain = [item.item() if isinstance(item, np.generic) else item for item in values]
    return [item for place, item in enumerate(plain) if item not in plain[:place]]


def _by_label(methods: Any) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        labelled = {str(label): method for label, method in methods.items()}
    else:
        labelled = {}
        for method in _listed(methods, USUAL_METHODS):
            name = method_name(method)
            labelled[f"{name} ({len(labelled) + 1})" if name in labelled else name] = method
    if not labelled:
        raise InputError("there are no methods to compare; name at least one")
    for method in labelled.values():
        if not (isinstance(method, str) and method in registered_methods()):
            find_method(method)  # Raises. One that is known but fails to load is a result.
    return labelled


def _grid(
    n: Any, d: Any, ratio: Any, field: Any, matrix: Any, snr_db: Any, sparsity: Any, noise: str
) -> list[dict[str, Any]]:
    if n is not None and ratio is not None:
        raise InputError("give n or ratio, not both")
    require_choice("noise", noise, NOISES)
    axes = {
        "field": (_listed(field, "real"), partial(require_choice, choices=("real", "complex"))),
        "matrix": (_listed(matrix, "gaussian"), partial(require_choice, choices=MATRICES)),
        "snr_db": (_listed(snr_db), partial(require_number, low=-100, high=150)),
        "sparsity": (_listed(sparsity), partial(require_integer, low=1)),
        "d": (_listed(d, 100), partial(require_integer, low=1)),
        "n" if n is not None else "ratio": (
            _listed(n if n is not None else ratio, (3, 4, 6)),
            partial(
                require_integer if n is not None else require_number, low=0 if n is None else 1
            ),
        ),
    }
    for name, (values, require) in axes.items():
        for value in values:
            if name not in ("snr_db", "sparsity") or value is not None:
                require(name, value)
    cells = []
    for point in itertools.product(*(values for values, _ in axes.values())):
        cell: dict[str, Any] = dict(zip(axes, point, strict=True), noise=noise)
        if n is None:
            cell["n"] = round(cell.pop("ratio") * cell["d"])
        require_memory(48.0 * cell["n"] * cell["d"], "the largest problem", "lower n or d")
        if (
            (cell["sparsity"] or 0) <= cell["d"]
            and cell["n"] > (cell["sparsity"] or cell["d"])
            and cell not in cells
        ):
            cells.append(cell)
    if not cells:
        raise InputError(
            "the grid has no point with n > d, or n and d over the sparsity; raise n or lower d"
        )
    return cells
