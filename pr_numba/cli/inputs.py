"""From the flags that subcommands share to arrays, methods and clusters."""

import os
import pkgutil
import runpy
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from pr_numba.arrays import Array
from pr_numba.cli.parser import TEXT_FLAGS
from pr_numba.errors import InputError, InputWarning, require_extra
from pr_numba.files.loading import files_of, is_table, load
from pr_numba.runtime.memory import require_memory


def _read(argument: str, role: str, given: Namespace, takes_columns: bool) -> Any:
    options: dict[str, Any] = {}
    for name in (flag.replace("-", "_") for flag in TEXT_FLAGS):
        own = getattr(given, f"{role}_{name}")
        options[name] = getattr(given, name) if own is None else own
    # A bare --columns is for the matrix, unless that is no table.
    if getattr(given, f"{role}_columns") is None and given.columns is not None:
        options["columns"] = given.columns if takes_columns else None
    if options["index_column"]:
        options["index_column"] = options["index_column"] == "yes"
    return load(argument, mmap=given.mmap, **options)


def _as_dense(values: Any) -> Array:
    if scipy.sparse.issparse(values):
        require_memory(16.0 * values.shape[0] * values.shape[1], "filling it in", "save it in full")
        values = values.toarray()
    return np.asarray(values)


def _from_phases(phases: Array, in_degrees: bool) -> Array:
    if phases.dtype.kind == "c":
        raise InputError("the matrix is already complex, so it holds no phases; drop --phases")
    require_memory(40.0 * phases.size, "turning phases into a matrix", "use fewer rows")
    largest = float(np.abs(np.nan_to_num(phases.astype(float))).max(initial=0))
    if largest > 60 and not in_degrees:
        remark = f"the phases reach {largest:.0f}; if they are degrees, use --phases-degrees"
        warnings.warn(remark, InputWarning, stacklevel=1)
    with np.errstate(invalid="ignore"):  # `solve` names a value that is not finite.
        A = np.exp(1j * (np.pi / 180 if in_degrees else 1.0) * phases.astype(float))
    # Phases of 0 and π make a real matrix, which rounding must not hide.
    A = A.real + 0j if np.abs(A.imag).max(initial=0) < 1e-6 else A
    return A.astype(np.complex64) if phases.dtype == np.float32 else A


def read_problem(matrix: str, given: Namespace) -> tuple[Any, Array]:
    """A and y as `solve` takes them."""
    stored, y = read_files(matrix, given)
    return as_matrix(stored, given), y


def as_matrix(stored: Any, given: Namespace) -> Any:
    has_phases = given.phases or given.phases_degrees
    return _from_phases(_as_dense(stored), given.phases_degrees) if has_phases else stored


def read_files(matrix: str, given: Namespace) -> tuple[Any, Array]:
    """A row or a column of measurements is one signal."""
    is_for_matrix = given.columns is not None and is_table(matrix) and given.matrix_columns is None
    A = _read(matrix, "matrix", given, is_for_matrix)
    y = _as_dense(_read(given.measurements, "measurements", given, not is_for_matrix))
    A = A[:, None] if A.ndim == 1 else A.T if given.transpose_matrix else A
    if y.ndim == 2 and 1 in y.shape:
        y = y.ravel()
    return A, np.moveaxis(y, -1, 0) if given.transpose_measurements and y.ndim else y


def require_not_input(output: Path, inputs: list[str]) -> None:
    for path in (path for argument in inputs if argument for path in files_of(argument)):
        if output.exists() and path.exists() and output.samefile(path):
            raise InputError(f"{output} is an input, and is never overwritten; choose another name")


def method_from(word: str) -> Any:
    """A registered name as it is; `file.py:function` or `module:function` as the function."""
    place, colon, name = word.rpartition(":")
    if not colon:
        return word
    try:
        if place.endswith(".py"):
            sys.path.append(os.path.dirname(os.path.abspath(place)))
            return runpy.run_path(place)[name]
        sys.path.append(os.getcwd())
        return pkgutil.resolve_name(word)
    except Exception as error:
        raise InputError(f"cannot load the method {word}: {error!r}") from error


def shows_progress(given: Namespace) -> bool:
    return bool(sys.stderr.isatty() if given.progress is None else given.progress)


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = require_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            warnings.warn("the cluster has no workers yet; waiting", InputWarning, stacklevel=1)
        yield client
