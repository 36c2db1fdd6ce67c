"""One array from a file argument, `path` or `path:variable`."""

import os
from pathlib import Path

import numpy as np
import scipy.io

from pr_numba.arrays import Array
from pr_numba.errors import InputError


def split_argument(argument: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """A colon names a variable only where the whole argument is not itself a file."""
    text = os.fspath(argument)
    head, colon, variable = text.rpartition(":")
    if colon and not os.path.exists(text) and os.path.exists(head):
        return Path(head), variable or None
    return Path(text), None


def load(argument: str | os.PathLike[str]) -> Array:
    path, variable = split_argument(argument)
    try:
        if path.suffix == ".npy":
            return np.asarray(np.load(path, allow_pickle=False))
        found = np.load(path) if path.suffix == ".npz" else scipy.io.loadmat(path, appendmat=False)
        names = [name for name in found if not name.startswith("__")]
        if variable in names or (variable is None and len(names) == 1):
            return np.asarray(found[variable or names[0]])
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    raise InputError(f"name one of the variables in {path}, as in {path}:name: {', '.join(names)}")
