"""The tags of a v5 MAT-file. SciPy's reader crashes on a damaged one, and fails on objects.

So it is given only the one array that is wanted, once that has been checked.
"""

import math
import os
import struct
import zlib
from typing import BinaryIO, NamedTuple

from pr_numba.files.variables import require_room

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CLASSES = dict(enumerate(["cell", "struct", "object", "char", "sparse", "double", "single"], 1))
_CLASSES |= dict(enumerate((f"{u}int{bits}" for bits in (8, 16, 32, 64) for u in ("", "u")), 8))
_CLASSES |= {16: "function", 17: "object"}
_OPAQUE, _COMPLEX_FLAG, _HEADER = 17, 0x800, 128
_ENOUGH_TO_DESCRIBE = 1024


class Matrix(NamedTuple):
    """A variable or a field. Its `body` may be cut short after the name."""

    name: str
    shape: tuple[int, ...]
    kind: str
    body: memoryview


def _elements(body: memoryview, order: str, most: float = math.inf) -> list[tuple[int, memoryview]]:
    elements: list[tuple[int, memoryview]] = []
    at = 0
    while at < len(body) and len(elements) < most:
        kind, length = struct.unpack_from(f"{order}II", body, at)
        first, step = at + 8, 8 + -(-length // 8) * 8
        if kind >> 16:  # Up to four bytes of data share their tag's eight.
            kind, length, first, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if kind not in (*_DATA_TYPES, _MATRIX) or first + length > min(len(body), at + step):
            raise ValueError("a variable has a damaged tag")
        elements.append((kind, body[first : first + length]))
        at += step
    return elements


class MatFile:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._size = stream, stream.seek(0, os.SEEK_END)
        stream.seek(0)
        self._header = stream.read(_HEADER)
        self._order = "<" if self._header.endswith(b"IM") else ">"
        self._offsets: dict[str, int] = {}

    def _described(self, body: memoryview) -> Matrix:
        if not len(body):
            return Matrix("", (0, 0), "double", body)
        (_, flags), (_, second), (_, third) = _elements(body, self._order, 3)
        code = struct.unpack(f"{self._order}II", flags)[0] & 0xFF
        if code == _OPAQUE:  # A string, a table or the like, which has no dimensions.
            return Matrix(bytes(second).decode("latin-1"), (), _CLASSES[code], body)
        shape = struct.unpack(f"{self._order}{len(second) // 4}I", second)
        return Matrix(bytes(third).decode("latin-1"), shape, _CLASSES[code], body)

    def _matrix_at(self, offset: int, most: int) -> tuple[Matrix, int]:
        """Up to `most` bytes of it, and the offset of the next."""
        self._stream.seek(offset)
        kind, length = struct.unpack(f"{self._order}II", self._stream.read(8))
        end = offset + 8 + length
        require_room((min(length, most),), 3)
        body = self._stream.read(min(length, 2 * most))
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            kind, length = struct.unpack(f"{self._order}II", inflater.decompress(body, 8))
            require_room((min(length, most),), 3)
            body = inflater.decompress(inflater.unconsumed_tail, min(length, most) + 8)
            if length <= most and not inflater.eof:  # The checksum comes last.
                raise ValueError("a variable is cut short")
        if kind != _MATRIX or len(body) < min(length, most):
            raise ValueError("a variable is cut short")
        return self._described(memoryview(body)[:length]), end

    def variables(self) -> dict[str, Matrix]:
        found, offset = {}, _HEADER
        while offset < self._size:
            matrix, end = self._matrix_at(offset, _ENOUGH_TO_DESCRIBE)
            if matrix.name:  # The one with no name holds the objects' contents.
                found[matrix.name], self._offsets[matrix.name] = matrix, offset
            offset = end
        return found

    def whole(self, name: str) -> Matrix:
        return self._matrix_at(self._offsets[name], 2**32)[0]

    def fields(self, single_struct: Matrix) -> dict[str, Matrix]:
        _, _, _, (_, width), (_, names), *values = _elements(single_struct.body, self._order)
        (step,) = struct.unpack(f"{self._order}I", width)
        keys = (
            bytes(names[at : at + step]).partition(b"\0")[0] for at in range(0, len(names), step)
        )
        return {
            key.decode("latin-1"): self._described(body)
            for key, (_, body) in zip(keys, values, strict=True)
        }

    def alone(self, array: Matrix) -> bytes:
        """A MAT-file that holds this numeric or sparse array, under the name x."""
        flags, dimensions, _, *parts = _elements(array.body, self._order)
        is_complex = bool(struct.unpack(f"{self._order}II", flags[1])[0] & _COMPLEX_FLAG)
        expected = (3 if array.kind == "sparse" else 1) + is_complex
        if len(parts) != expected or len(array.shape) < 2 or _MATRIX in dict(parts):
            raise ValueError("a variable has the wrong parts")
        pieces: list[bytes | memoryview] = []
        for kind, data in (flags, dimensions, (1, memoryview(b"x")), *parts):
            pieces += struct.pack(f"{self._order}II", kind, len(data)), data, bytes(-len(data) % 8)
        tag = struct.pack(f"{self._order}II", _MATRIX, sum(map(len, pieces)))
        return b"".join([self._header, tag, *pieces])
