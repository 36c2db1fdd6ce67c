"""A table's rows, a block at a time: by `numpy.loadtxt`, or cell by cell where that fails."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pr_numba.arrays import Array
from pr_numba.errors import InputError
from pr_numba.files.text.cells import Dialect
from pr_numba.files.text.heading import trimmed
from pr_numba.files.text.lines import Block, Line, numbered_lines
from pr_numba.runtime.memory import require_memory


class Layout(NamedTuple):
    dialect: Dialect
    names: list[str]
    # The number of the first line under the heading, and the first row.
    top: int
    first: Line
    widest: Line
    width: int
    labels: int
    # The columns to read, from zero.
    places: list[int]
    is_picked: bool


class Body:
    def __init__(self, layout: Layout, most_rows: int) -> None:
        self._layout, self._count, self._shortest = layout, 0, (layout.width, layout.first)
        self._values = self._room(most_rows, float)
        self._ignored = set(range(layout.width)) - set(layout.places)
        # Of each column, whether all its cells are empty.
        self.is_blank = np.ones(len(layout.places), bool)
        # Each empty line, with the count of rows above it.
        self.empty: list[tuple[int, Line]] = []

    def _room(self, rows: int, dtype: type) -> Array:
        size = np.dtype(dtype).itemsize * rows * len(self._layout.places)
        require_memory(2.0 * size, "a table this large", "convert it to .npy, which can be mapped")
        return np.empty((rows, len(self._layout.places)), dtype)

    def read(self, blocks: Iterable[Block]) -> Array:
        for block in blocks:
            if (skipped := self._layout.top - block.first) > 0:
                block = Block(self._layout.top, block.text.split("\n", skipped)[-1])
            if block.text and not self._add_quickly(block.text):
                for line in numbered_lines(block):
                    self._add_line(line)
        (length, line), used = self._shortest, np.flatnonzero(~self.is_blank)
        if self._layout.is_picked or len(used):
            needed = (
                max(self._layout.places)
                if self._layout.is_picked
                else self._layout.places[used[-1]]
            )
            if length <= needed:
                raise self._ragged(line, length)
        return self._values[: self._count]

    def _ragged(self, line: Line, length: int) -> InputError:
        return InputError(
            f"line {line.number} has {length} values, but line {self._layout.widest.number} has "
            f"{self._layout.width}; the file may be truncated. Give every row the same length, "
            "with NaN for a missing value, or name its --delimiter, --decimal or --skip-rows"
        )

    def _add(self, rows: Array) -> None:
        if rows.dtype.kind == "c" != self._values.dtype.kind:
            earlier, self._values = self._values, self._room(len(self._values), complex)
            self._values[: self._count] = earlier[: self._count]
        self._values[self._count : self._count + len(rows)] = rows
        self._count += len(rows)

    def _add_quickly(self, text: str) -> bool:
        layout, (mark, decimal, _) = self._layout, self._layout.dialect
        if (
            "#" in text
            or "%" in text
            or text.isspace()
            or (decimal == "," and ("." in text or mark == ","))
        ):
            return False
        text = text.replace(",", ".") if decimal == "," else text
        values = self._parsed(text)
        if has_blanks := values is None and mark != " " and "nan" not in text.lower():
            for before, after in ((mark, mark), (mark, mark), ("\n", mark), (mark, "\n")):
                text = text.replace(before + after, f"{before}nan{after}")
            values = self._parsed("nan" * text.startswith(mark) + text)
        if values is None or values.shape != (text.count("\n"), layout.width):
            return False
        values = values[:, layout.places] if self._ignored or layout.is_picked else values
        if has_blanks and np.isnan(values).all(axis=1).any():
            return False
        self.is_blank &= np.isnan(values).all(axis=0) if has_blanks else False
        self._add(values)
        return True

    def _parsed(self, text: str) -> Array | None:
        mark = self._layout.dialect.delimiter
        ignore: Any = dict.fromkeys(self._ignored, len) or None
        how: Any = {"comments": None, "quotechar": '"' if '"' in text else None, "ndmin": 2}
        is_complex = (
            text.count("j") >= text.count("\n") * len(self._layout.places) if "j" in text else False
        )
        try:
            values = np.loadtxt(
                text.split("\n"),
                complex if is_complex else float,
                delimiter=mark.strip(" ") or None,
                converters=ignore,
                **how,
            )
        except ValueError:
            return None
        return values if not is_complex or values.imag.any() else None

    def _add_line(self, line: Line) -> None:
        layout, dialect = self._layout, self._layout.dialect
        if dialect.is_empty(line):
            self.empty.append((self._count, line))
            return
        cells = dialect.split(line)
        if len(cells) < self._shortest[0]:
            self._shortest = len(cells), line
        if len(cells) > layout.width and len(trimmed(cells)) > layout.width:
            raise self._ragged(line, len(trimmed(cells)))
        cells = [cells[place] if place < len(cells) else "" for place in layout.places]
        values = [dialect.number(cell) for cell in cells]
        if None in values:
            raise InputError(
                f"line {line.number} has {cells[values.index(None)][:40]!r} where a number should "
                "be; correct it or write NaN, start the line with # if it is a note, or name "
                "--columns, --delimiter and --decimal"
            )
        self.is_blank &= [not cell for cell in cells]
        self._add(np.array([values]))
