"""The public `load`: find the file, tell its format from its content, and hand it to a reader."""

import os
import warnings
from pathlib import Path
from typing import Any

from pr_numba.errors import InputError, InputWarning
from pr_numba.files.text.options import TextOptions

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OTHER_FORMATS = {
    b"\x80": "a pickle, which could run code and is never opened; save it with numpy.save",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; export it as CSV",
    b"\x89PNG": "an image; save the stack of frames as .npy, .mat or HDF5",
    b"II*\0": "an image; save the stack of frames as .npy, .mat or HDF5",
    b"# Created by Octave": "in Octave's own format; save it with -v7",
}
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf")


def split_argument(argument: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """A colon names a variable only where the whole argument is not itself a file."""
    text = os.fspath(argument)
    head, colon, variable = text.rpartition(":")
    if colon and not os.path.exists(text) and os.path.exists(head):
        return Path(head), variable or None
    return Path(text), None


def load(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip_rows: int | None = None,
    index_column: bool | None = None,
    empty_rows: str | None = None,
    encoding: str | None = None,
    mmap: bool = False,
) -> Any:
    """Read one array from a .npy, .npz, MATLAB, HDF5 or delimited text file. It never unpickles.

    Parameters
    ----------
    path : str or path
        `path`, or `path:variable`.
    variable : str, optional
        Needed where the file holds several. A struct's field is `name.field`.
    delimiter, decimal : str, optional
        For text, as are the next four. Each is worked out from the file unless that is ambiguous.
    skip_rows : int, optional
        How many lines come before the data.
    index_column : bool, optional
        Whether the first column only labels the rows.
    empty_rows : {"skip", "missing"}, optional
        Whether an empty row is layout, or a row of NaN.
    encoding : str, optional
    mmap : bool
        Map a .npy file in place of reading it, so that it may be larger than memory.

    Returns
    -------
    array
        In the shape and type stored; a MATLAB sparse matrix as a SciPy one. Text gives float64 or
        complex128, with one dimension if it is a single row or column.

    Raises
    ------
    InputError
        For a file that is missing, corrupt, ambiguous or too large for memory.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a file, not {type(path).__name__}")
    options = TextOptions(delimiter, decimal, skip_rows, index_column, empty_rows, encoding)
    file, variable = split_argument(path) if variable is None else (Path(path), variable)
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            array = _read(file, variable, options, mmap)
    except InputError as error:
        raise type(error)(f"{file}: {error}") from None
    except FileNotFoundError as error:
        raise InputError(f"{file}: there is no such file; check the path") from error
    except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{file}: cannot open it ({error.strerror})") from error
    except Exception as error:  # The libraries raise a dozen kinds of error on a damaged file.
        cause = str(error) or type(error).__name__
        raise InputError(f"{file}: it is truncated or corrupt ({cause}); save it again") from error
    for remark in remarks:
        if remark.category is InputWarning:
            warnings.warn(f"{file}: {remark.message}", InputWarning, stacklevel=2)
    return array


def _read(file: Path, variable: str | None, options: TextOptions, mmap: bool) -> Any:
    from pr_numba.files import hdf5, matlab, numpy_files
    from pr_numba.files.text.table import read_text

    if file.exists() and not (file.is_file() or file.is_dir()):
        raise InputError("it is a pipe or a device; save it to a file first")
    with file.open("rb") as stream:
        head = stream.read(4104)
    suffix = file.suffix.lower()
    if not head:
        raise InputError("the file is empty")
    if head.startswith(b"PK\x03\x04"):
        return numpy_files.read_npz(file, variable)
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return hdf5.read_hdf5(file, variable, from_matlab=head.startswith(b"MATLAB"))
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic) and (magic != b"\x80" or head[1:2] <= b"\x05"):
            raise InputError(f"it is {what}")
    is_npy = head.startswith(b"\x93NUMPY")
    # MATLAB's `save -ascii` writes text under the same suffix.
    is_mat = suffix == ".mat" and (b"\0" in head or head.startswith(b"MATLAB"))
    if not is_npy and (is_mat or head[124:128] in (b"\0\1IM", b"\1\0MI")):
        return matlab.read_mat(file, variable)
    if not is_npy and suffix in _BINARY_SUFFIXES:
        raise InputError(f"it is corrupt, or is not a {suffix} file; save it again")
    if variable is not None:
        raise InputError(f"it holds one array and no variables; leave out ':{variable}'")
    return numpy_files.read_npy(file, mmap) if is_npy else read_text(file, options)
