"""TIFF stacks, through tifffile."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pr_numba.arrays import Array
from pr_numba.errors import InputError
from pr_numba.files.remarks import remark
from pr_numba.files.variables import choose, require_numeric, require_room

_LOST_DATA = re.compile(r"corrupt|invalid (page )?offset|missing|zeroed|failed to (read|reshape)")


@contextmanager
def _no_lost_data() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and returns those before the break."""
    logger, thread, losses = logging.getLogger("tifffile"), threading.get_ident(), []

    def keep(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if is_loss := record.thread == thread and "TiffTag" not in text and _LOST_DATA.search(text):
            losses.append(text.rpartition("> ")[2])
        return not is_loss

    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if losses:
        raise ValueError(losses[0])


def read_tiff(path: Path, variable: str | None, mmap: bool) -> Array:
    import tifffile

    with _no_lost_data(), tifffile.TiffFile(path) as file:
        len(file.pages)  # Follows the whole chain.
        series: list[Any] = [s for s in file.series if not s.keyframe.is_reduced] or file.series
        # A stack that was written a page at a time has a series for each page.
        if variable is not None or len({(s.shape, s.dtype) for s in series}) != 1:
            held = {str(place): (s.shape, s.dtype) for place, s in enumerate(series)}
            series = [series[int(choose(variable, held))]]
        first, page = series[0], series[0].keyframe
        require_numeric(first.dtype)
        if page.compression != 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(page.compression, "name", page.compression)
            raise InputError(f"its {name} compression needs a codec: run pip install imagecodecs")
        if first.axes.endswith("S"):
            remark(f"it is in colour, so its last axis holds {first.shape[-1]} channels")
        if mmap and len(series) == 1 and first.dataoffset is not None:
            return np.memmap(
                path, file.byteorder + first.dtype.char, "r", first.dataoffset, first.shape
            )
        require_room(shape := (len(series), *first.shape), first.dtype.itemsize)
        stack = np.empty(shape, first.dtype)
        for each, frames in zip(series, stack, strict=True):
            each.asarray(out=frames)
        return stack if len(series) > 1 else stack[0]
