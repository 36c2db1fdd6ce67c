"""A folder or a glob of frames, as one stack."""

import glob
import itertools
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.errors import InputError
from pr_numba.files.remarks import remark
from pr_numba.files.variables import require_room

_NUMBER = re.compile(r"([0-9]+)")
# In a folder, these lose a tie, since notes on the frames are kept in them.
_NOTES = (".txt", ".json", ".xml", ".log", ".md", ".db", ".ini", ".csv")


def _natural(path: Path) -> tuple[list[Any], Path]:
    pieces = _NUMBER.split(str(path.with_suffix("")).lower())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], path


def _kind(path: Path) -> str:
    return _NUMBER.sub("", path.suffix.lower()).replace(".tiff", ".tif")


def listed(path: Path) -> list[Path]:
    """The frames in natural order; none unless the path is a folder, or a glob that matches."""
    if not path.is_dir():
        found = [] if path.exists() else map(Path, glob.glob(str(path)))
        return sorted(filter(Path.is_file, found), key=_natural)
    if any((path / name).exists() for name in (".zarray", ".zgroup", "zarr.json")):
        raise InputError(f"{path}: it is a Zarr store; save the array as .npy or HDF5")
    files = sorted((f for f in path.glob("[!.]*") if f.is_file()), key=_natural)
    if not files:
        raise InputError(f"{path}: it is a folder with no files that can be listed; name a file")
    counts = Counter(map(_kind, files))
    kind = max(counts, key=lambda each: (counts[each], each not in _NOTES))
    if others := [f.name for f in files if _kind(f) != kind]:
        remark(f"only its {kind} files were read, and not {others[0]} ({len(others)} in all)")
    return [f for f in files if _kind(f) == kind]


def _check_numbering(paths: list[Path]) -> None:
    names = [
        _NUMBER.split(f"{p.parent.name}/{p.stem}{p.suffix * (not _kind(p)[1:])}") for p in paths
    ]
    usual, count = Counter(tuple(name[::2]) for name in names).most_common(1)[0]
    is_usual = [tuple(name[::2]) == usual for name in names]
    if 1 < count < len(paths):
        stray = paths[is_usual.index(False)].name
        remark(f"{stray} is named unlike the other frames, and was read too; use a glob to omit it")
    series = [
        (path, name[1::2]) for path, name, keep in zip(paths, names, is_usual, strict=True) if keep
    ]
    for field in range(len(usual) - 1):
        steps = [int(b[field]) - int(a[field]) for (_, a), (_, b) in itertools.pairwise(series)]
        forward = [step for step in steps if step > 0]
        least = min(forward, default=0)
        if 2 * forward.count(least) >= len(forward) > 0 and max(forward) >= 2 * least:
            place = next(place for place, step in enumerate(steps) if step >= 2 * least)
            (before, numbers), (after, _) = series[place : place + 2]
            missing = int(numbers[field]) + least
            remark(f"a numbering gap: {missing} is missing between {before.name} and {after.name}")


def stacked(paths: list[Path], read: Callable[[Path], Any]) -> Array:
    """Along a new first axis. Files that each hold a stack of frames are joined along theirs."""
    _check_numbering(paths)
    stack, count, is_joined = np.empty(0), 0, False
    for place, path in enumerate(paths):
        values = read(path)
        if not isinstance(values, np.ndarray):
            raise InputError(f"{path}: it holds a sparse matrix, not a frame; name one file")
        is_joined = is_joined if place else values.ndim == 3
        frames = values if is_joined and values.ndim == 3 else values[None]
        if place and frames.shape[1:] != stack.shape[1:]:
            raise InputError(
                f"{path} has shape {values.shape}, but the frames from {paths[0].name} on have "
                f"{stack.shape[1:]}; remove it, or pick the frames with a glob"
            )
        dtype = np.result_type(stack, frames) if place else frames.dtype
        if count + len(frames) > len(stack) or dtype != stack.dtype:
            shape = count + len(frames) * (len(paths) - place), *frames.shape[1:]
            require_room(shape, dtype.itemsize, "pick fewer frames with a glob")
            earlier, stack = stack[:count], np.empty(shape, dtype)
            stack[:count] = earlier.reshape(-1, *shape[1:])
        stack[count : count + len(frames)], count = frames, count + len(frames)
    return stack[:count]
