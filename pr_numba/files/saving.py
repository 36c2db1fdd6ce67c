"""A result on disk, in the format that the file's extension names."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from pr_numba.errors import InputError
from pr_numba.files.atomic import replacing
from pr_numba.result import Result

FORMAT_VERSION = 1
Fields = dict[str, Any]


def _npz(file: BinaryIO, fields: Fields) -> None:
    np.savez(file, **fields)


def _npy(file: BinaryIO, fields: Fields) -> None:
    np.save(file, fields["x"], allow_pickle=False)


def _mat(file: BinaryIO, fields: Fields) -> None:
    status = fields["status"]
    # A cell array, since a matrix of characters would pad the words with spaces.
    cells = {"status": status.astype(object)} if status.ndim else {}
    try:
        scipy.io.savemat(file, {**fields, **cells}, oned_as="column")
    except (scipy.io.matlab.MatWriteError, OverflowError) as error:
        raise InputError(f"x is too large for a .mat file ({error}); use .npz") from error


def _csv(file: BinaryIO, fields: Fields) -> None:
    """Digits enough to read back the same bits, in a form that MATLAB and NumPy both take."""
    x = fields["x"]
    for row in x.reshape(len(x), -1).tolist():
        cells = (f"{v.real!r}{v.imag:+}j" if isinstance(v, complex) else repr(v) for v in row)
        file.write(",".join(cells).encode() + b"\n")


WRITERS: dict[str, Callable[[BinaryIO, Fields], None]] = {
    ".npz": _npz,
    ".npy": _npy,
    ".mat": _mat,
    ".csv": _csv,
}


def save_result(path: Path, result: Result, frame_shape: tuple[int, ...] | None = None) -> None:
    fields = {
        "x": result.x,
        "status": np.asarray(result.status, object).astype(str),
        "residual": result.residual,
        "n_iter": result.n_iter,
        "message": result.message,
        "format_version": FORMAT_VERSION,
        "holdout_residual": result.holdout_residual,
        "frame_shape": frame_shape,
        **{name: getattr(result, name) for name in ("doubtful", "background", "gain", "reference")},
    }
    with replacing(path) as file:
        WRITERS[path.suffix.lower()](file, {k: v for k, v in fields.items() if v is not None})
