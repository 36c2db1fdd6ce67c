"""MATLAB files up to v7, through scipy.io."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from pr_numba.errors import InputError
from pr_numba.files.mat_tags import check_tags
from pr_numba.files.variables import choose, require_numeric, require_room

NUMERIC_CLASSES = {
    "double": 8,
    "single": 4,
    "logical": 1,
    **{f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)},
}


def checked_sparse(content: Any, shape: tuple[int, ...]) -> Any:
    """Indices out of range would crash the first product."""
    matrix = scipy.sparse.csc_array(content, shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def read_mat(path: Path, variable: str | None) -> Any:
    with path.open("rb") as stream:
        version = scipy.io.matlab.matfile_version(stream)[0]
        if version == 2:
            raise InputError("it is a truncated or corrupt v7.3 file; copy or save it again")
        listed = scipy.io.whosmat(stream)
        held = {name: (shape, kind) for name, shape, kind in listed if not name.startswith("__")}
        wanted, *fields = variable.split(".") if variable else [""]
        name = choose(wanted or None, held)
        shape, kind = held[name]
        if kind not in (*NUMERIC_CLASSES, "sparse", "struct"):
            raise InputError(f"{name} is a MATLAB {kind}, not an array of numbers; name another")
        if kind != "sparse":
            require_room(shape, 2 * NUMERIC_CLASSES.get(kind, 64))
        if version == 1:
            check_tags(stream, [entry[0] for entry in listed].index(name))
        stream.seek(0)
        value = scipy.io.loadmat(stream, variable_names=[name])[name]
    while fields or value.dtype.names:
        if not value.dtype.names or value.size != 1:
            raise InputError(f"{name} is not a single struct, so it has no fields to name")
        inner = {f"{name}.{field}": value.flat[0][field] for field in value.dtype.names}
        wanted = f"{name}.{fields.pop(0)}" if fields else ""
        name = choose(wanted or None, {key: (v.shape, v.dtype) for key, v in inner.items()})
        value = inner[name]
    require_numeric(value.dtype)
    return checked_sparse(value, value.shape) if scipy.sparse.issparse(value) else np.asarray(value)
