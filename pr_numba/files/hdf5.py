"""HDF5 files, and MATLAB's v7.3, which is HDF5 with its axes reversed."""

from pathlib import Path
from typing import Any

import numpy as np

from pr_numba.errors import InputError
from pr_numba.files.matlab import NUMERIC_CLASSES, checked_sparse
from pr_numba.files.variables import choose, require_numeric, require_room

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def read_hdf5(path: Path, variable: str | None, from_matlab: bool) -> Any:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        nodes: dict[str, Any] = {}

        def visit(name: str, node: Any) -> None:
            is_array = isinstance(node, h5py.Dataset) or "MATLAB_sparse" in node.attrs
            if is_array and not name.startswith("#") and "MATLAB_sparse" not in node.parent.attrs:
                nodes[name] = node

        file.visititems(visit)
        if variable is not None and variable not in nodes:
            variable = (variable.replace(".", "/") if from_matlab else variable).strip("/")
        held = {name: _describe(node, from_matlab) for name, node in nodes.items()}
        name = choose(variable, held)
        node, (shape, kind) = nodes[name], held[name]
        if "MATLAB_class" in node.attrs and kind not in NUMERIC_CLASSES:
            raise InputError(f"{name} is a MATLAB {kind}, not an array of numbers; name another")
        if "MATLAB_sparse" in node.attrs:
            parts: list[Any] = [
                _values(node[key]) if key in node else [] for key in ("data", "ir", "jc")
            ]
            return checked_sparse(tuple(parts), shape)
        if node.attrs.get("MATLAB_empty") or node.shape is None:
            raise InputError(f"{name} is empty; name another variable")
        return _values(node).T if from_matlab or "MATLAB_class" in node.attrs else _values(node)


def _describe(node: Any, from_matlab: bool) -> tuple[tuple[int, ...], str]:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        return (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1), kind
    return (node.shape or ())[:: -1 if from_matlab or kind else 1], kind or str(node.dtype)


def _values(dataset: Any) -> Any:
    fields = {name.lower(): name for name in dataset.dtype.names or ()}
    pair = next((pair for pair in _COMPLEX_FIELDS if set(pair) == set(fields)), None)
    if pair is None:
        require_numeric(dataset.dtype)
    require_room(dataset.shape, dataset.dtype.itemsize * (3 if pair else 1))
    stored = np.asarray(dataset[()])
    if pair is None:
        return stored
    real, imaginary = (stored[fields[name]] for name in pair)
    values = np.empty(stored.shape, np.complex64 if real.dtype == np.float32 else np.complex128)
    values.real, values.imag = real, imaginary
    return values
