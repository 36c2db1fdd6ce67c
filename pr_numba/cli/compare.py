"""`pr-numba compare`."""

import json
import warnings
from argparse import Namespace
from typing import Any

import pr_numba as pr
from pr_numba.bench.drawing import require_matplotlib
from pr_numba.cli import inputs
from pr_numba.errors import InputError, InputWarning, MissingExtraError
from pr_numba.files.atomic import make_folder


def _words(values: list[str] | None) -> list[str]:
    return [word for value in values or () for word in value.split(",") if word]


def _numbers(values: list[str] | None, kind: type, flag: str) -> list[Any] | None:
    try:
        return [None if w.lower() in ("none", "inf") else kind(w) for w in _words(values)] or None
    except ValueError:
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {what}, not {' '.join(values or ())}") from None


def run(given: Namespace) -> bool:
    settings: dict[str, Any] = {
        "n": _numbers(given.n, int, "-n"),
        "d": _numbers(given.d, int, "-d"),
        "ratio": _numbers(given.ratio, float, "--ratio"),
        "snr_db": _numbers(given.snr_db, float, "--snr-db"),
        "sparsity": _numbers(given.sparsity, int, "--sparsity"),
        "field": _words(given.field) or None,
        "matrix": _words(given.matrix) or None,
    }
    for name in (
        "noise",
        "measured",
        "nan_policy",
        "holdout",
        "trials",
        "init",
        "max_time",
        "seed",
    ):
        settings[name] = getattr(given, name)
    if names := _words(given.methods):
        every = [name for word in names for name in (pr.methods() if word == "all" else [word])]
        settings["methods"] = [inputs.method_from(name) for name in every]
    if given.matrix_file:
        if not given.measurements:
            raise InputError("name the file of measurements after that of the matrix")
        files = [given.matrix_file, given.measurements]
        inputs.require_not_input(given.output / "comparison.json", files)
        settings["A"], settings["y"] = inputs.read_problem(given.matrix_file, given)
        settings["field"] = ",".join(_words(given.field)) or None
    plots = not given.no_plots and _can_plot()
    make_folder(given.output)
    with inputs.cluster(given.scheduler) as client:
        comparison = pr.compare(
            **settings, client=client, resume=given.output, progress=inputs.shows_progress(given)
        )
    try:
        comparison.save(given.output, plots=plots, plot_format=given.plot_format)
    finally:
        print(json.dumps(comparison.summary()) if given.json else comparison)
    return True


def _can_plot() -> bool:
    try:
        require_matplotlib()
    except MissingExtraError as error:
        warnings.warn(f"there will be no plots: {error}", InputWarning, stacklevel=1)
        return False
    return True
