"""A walk over a v5 variable's tags. SciPy's reader trusts them, and crashes on a damaged one."""

import math
import os
import struct
import zlib
from typing import BinaryIO

from pr_numba.files.variables import require_room

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CELL, _STRUCT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 4, 5, 15
_COMPLEX_FLAG = 0x800


def check_tags(stream: BinaryIO, position: int) -> None:
    """Raise ValueError unless the file's variable at this position is soundly built."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(126)
    order = "<" if stream.read(2) == b"IM" else ">"
    for _ in range(position):
        stream.seek(struct.unpack(f"{order}II", stream.read(8))[1], os.SEEK_CUR)
    kind, length = struct.unpack(f"{order}II", stream.read(8))
    if length > size - stream.tell():
        raise ValueError("it ends in the middle of a variable")
    require_room((length,), 2)
    body = stream.read(length)
    if kind == _COMPRESSED:
        inflater = zlib.decompressobj()
        kind, length = struct.unpack(f"{order}II", inflater.decompress(body, 8))
        require_room((length,), 2)
        body = inflater.decompress(inflater.unconsumed_tail, length + 8)
    if kind != _MATRIX or len(body) < length:
        raise ValueError("a variable is cut short")
    _check_matrix(memoryview(body)[:length], order)


def _elements(body: memoryview, order: str) -> list[tuple[int, memoryview]]:
    elements, at = [], 0
    while at < len(body):
        kind, length = struct.unpack_from(f"{order}II", body, at)
        first, step = at + 8, 8 + -(-length // 8) * 8
        if kind >> 16:  # Up to four bytes of data share their tag's eight.
            kind, length, first, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if kind not in (*_DATA_TYPES, _MATRIX) or first + length > min(len(body), at + step):
            raise ValueError("a variable has a damaged tag")
        elements.append((kind, body[first : first + length]))
        at += step
    return elements


def _check_matrix(body: memoryview, order: str) -> None:
    if not len(body):
        return
    (_, flags), (_, dimensions), _, *parts = _elements(body, order)
    word, _ = struct.unpack(f"{order}II", flags)
    kind, nested = word & 0xFF, [data for tag, data in parts if tag == _MATRIX]
    if _CHAR <= kind <= _LAST_NUMERIC:
        expected = (3 if kind == _SPARSE else 1) + bool(word & _COMPLEX_FLAG and kind != _CHAR)
        if nested or len(parts) != expected or len(dimensions) < 8:
            raise ValueError("a variable has the wrong parts")
    elif kind in (_CELL, _STRUCT):
        count = math.prod(struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions))
        if kind == _STRUCT:
            count *= len(parts[1][1]) // struct.unpack(f"{order}I", parts[0][1])[0]
        if count != len(nested):
            raise ValueError("a struct or cell has the wrong parts")
    for data in nested:
        _check_matrix(data, order)
