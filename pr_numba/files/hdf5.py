"""HDF5 files, with MATLAB's v7.3 and Octave's, whose axes are reversed."""

import importlib
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pr_numba.errors import InputError
from pr_numba.files.matlab import require_numeric_class
from pr_numba.files.remarks import remark
from pr_numba.files.sparse import checked_sparse
from pr_numba.files.variables import choose, require_numeric, require_room

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
# With no lock, which would be in a writer's way; or else as this process already has it open.
_MODES: tuple[dict[str, bool], ...] = ({"locking": False}, {}, {"swmr": True}, {"locking": True})


def read_hdf5(path: Path, variable: str | None) -> Any:
    with path.open("rb") as stream:
        from_matlab = stream.read(6) == b"MATLAB"
    for mode in _MODES:
        try:
            with h5py.File(path, "r", **mode) as file:
                return _read(file, variable, from_matlab, mode)
        except (OSError, KeyError) as error:
            if not any(word in str(error) for word in ("locking", "SWMR", "already open")):
                raise
    raise InputError("it is open for writing, or its writer crashed; close it, or run h5clear -s")


def _is_array(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) or "MATLAB_sparse" in node.attrs


def _followed(group: Any, name: str) -> Any:
    """None if there is no such name."""
    try:
        return group[name]
    except KeyError as error:
        if "locking" in str(error):
            raise
    with suppress(KeyError, RuntimeError):
        if link := group.get(name, getlink=True):
            target = f"{getattr(link, 'filename', '')}:{link.path}".lstrip(":")
            raise InputError(f"{name} is a link to {target}, which is missing or unreadable")
    return None


def _arrays(group: Any, prefix: str, seen: set[Any], broken: list[InputError]) -> Iterator[Any]:
    """Each array once, under its first name, through links of every kind."""
    is_octave = "OCTAVE_NEW_FORMAT" in group.attrs
    for name in ["value"] if is_octave else group:
        try:
            node = None if name.startswith("#") else _followed(group, name)
        except InputError as error:
            broken.append(error)
            continue
        if isinstance(node, h5py.Dataset | h5py.Group) and node not in seen:
            seen.add(node)
            if _is_array(node):
                yield prefix + name, node
            else:
                yield from _arrays(node, f"{prefix}{name}/", seen, broken)


def _find(file: Any, variable: str | None, from_matlab: bool) -> tuple[str, Any]:
    for name in (variable, variable.replace(".", "/"), f"{variable}/value") if variable else ():
        if (node := _followed(file, name)) is not None and _is_array(node):
            return name, node
    broken: list[InputError] = []
    nodes = dict(_arrays(file, "", {file["/"]}, broken))
    if broken and len(nodes) < 2:  # The array that is wanted may be the one that is lost.
        raise broken[0]
    name = choose(variable, {name: _describe(node, from_matlab) for name, node in nodes.items()})
    return name, nodes[name]


def _is_reversed(node: Any, from_matlab: bool) -> bool:
    return from_matlab or "MATLAB_class" in node.attrs or "OCTAVE_NEW_FORMAT" in node.parent.attrs


def _describe(node: Any, from_matlab: bool) -> tuple[tuple[int, ...], str]:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        return (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1), kind
    return (node.shape or ())[:: -1 if _is_reversed(node, from_matlab) else 1], kind or str(
        node.dtype
    )


def _read(file: Any, variable: str | None, from_matlab: bool, mode: dict[str, bool]) -> Any:
    name, node = _find(file, variable, from_matlab)
    shape, kind = _describe(node, from_matlab)
    if "MATLAB_class" in node.attrs:
        require_numeric_class(name, kind)
    if "MATLAB_sparse" in node.attrs:
        parts: Any = (_values(node[key]) if key in node else [] for key in ("data", "ir", "jc"))
        return checked_sparse(tuple(parts), shape)
    if node.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in node.attrs or node.shape is None:
        raise InputError(f"{name} is empty; name another variable")
    _require_whole(node, mode)
    return _values(node).T if _is_reversed(node, from_matlab) else _values(node)


def _require_whole(dataset: Any, mode: dict[str, bool], depth: int = 0) -> None:
    """HDF5 reads whatever it cannot find as the fill value, and says nothing."""
    plan, own = dataset.id.get_create_plist(), dataset.file.filename
    for code, *_, name in map(plan.get_filter, range(plan.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"it is compressed by filter {code} {name!r}: run pip install hdf5plugin"
            )
    if not dataset.is_virtual:
        wanted = math.prod(
            -(-n // c) for n, c in zip(dataset.shape, dataset.chunks or (), strict=False)
        )
        written = dataset.id.get_num_chunks() if dataset.chunks else dataset.id.get_storage_size()
        if dataset.size and written < wanted and not dataset.external:
            remark(
                f"part or all of {dataset.name} was never written, and reads as {dataset.fillvalue}"
            )
        return
    sources = {(source.file_name, source.dset_name) for source in dataset.virtual_sources()}
    for file_name, name in sorted(each for each in sources if "%b" not in "".join(each)):
        folders = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", os.path.dirname(own))
        file_name = own if file_name == "." else file_name.replace("%%", "%")
        tail = os.path.basename(file_name) if os.path.isabs(file_name) else file_name
        places = [os.path.join(folder, tail) for folder in (folders, os.path.dirname(own))]
        places = [file_name] * os.path.isabs(file_name) + places[not folders :] + [tail]
        lost = InputError(
            f"{dataset.name} is virtual, and its source {file_name}:{name} is missing"
        )
        if depth > 8 or not (place := next(filter(os.path.isfile, places), None)):
            raise lost
        with h5py.File(place, "r", **mode) as file:
            if not isinstance(source := _followed(file, name), h5py.Dataset):
                raise lost
            _require_whole(source, mode, depth + 1)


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
