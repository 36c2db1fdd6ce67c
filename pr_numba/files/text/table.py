"""Delimited text as people save it: find the table under its titles, and drop no row unsaid."""

import io
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pr_numba.arrays import Array
from pr_numba.errors import InputError, TooLargeError
from pr_numba.files.formats import Opener
from pr_numba.files.remarks import collecting, remark
from pr_numba.files.text import columns, heading
from pr_numba.files.text.body import Body, Layout
from pr_numba.files.text.cells import find_dialect, has_words
from pr_numba.files.text.lines import Block, Line, blocks, numbered_lines
from pr_numba.files.text.options import TextOptions, setting
from pr_numba.runtime.memory import require_memory

# The layout is judged from this many characters at the top; if that fails, from many more.
_SAMPLES = (1 << 13, 1 << 20)
_LEAST_ROWS = 8


class Sample(NamedTuple):
    """The top lines, to the line numbered `end`, and a few from further down."""

    lines: list[Line]
    end: int
    line_count: int


def _sample(opener: Opener, options: TextOptions, size: int) -> Sample:
    lines: list[Line] = []
    later: list[Line] = []
    end = count = rows = 0
    unseen, skipped = {".", ","}, options.skip_rows or 0
    for block in blocks(opener, options.encoding):
        text, at = block.text, 0
        count = block.first - 1 + text.count("\n")
        require_memory(8.0 * count, "a table this long", "convert it to .npy, which can be mapped")
        while at < len(text) and (size > 0 or rows < _LEAST_ROWS):
            start, at, end = at, text.index("\n", at) + 1, end + 1
            is_filled = end > skipped and text[start : start + 1] not in "\n#%"
            size, rows = size - (at - start) * is_filled, rows + is_filled
        lines += numbered_lines(Block(block.first, text[:at]))
        # The first number with either mark may be all that tells which one marks decimals.
        for mark in sorted(unseen):
            if mark in text and (found := re.search(rf"[0-9][{mark}][0-9]", text)):
                unseen.remove(mark)
                if (start := text.rfind("\n", 0, found.start()) + 1) >= at:
                    line = text[start : text.index("\n", start) + 1]
                    later += numbered_lines(Block(block.first + text.count("\n", 0, start), line))
    return Sample(lines + sorted(set(later)), end, count)


def _clipped(line: Line, size: int) -> Line:
    """Without the far cells of a long line."""
    text = line.text[:size]
    cut = max(map(text.rfind, " \t;|"))
    return (
        line
        if len(line.text) <= size
        else Line(line.number, text[: cut if cut > 0 else text.rfind(",")])
    )


def _layout(sample: Sample, options: TextOptions, size: int) -> Layout:
    skipped = [line for line in sample.lines if line.number == options.skip_rows]
    lines = [line for line in sample.lines if line.number > (options.skip_rows or 0)]
    if lines and (declared := re.fullmatch(r'"?sep=([,;\t |])"?', lines[0].text)):  # Excel's hint.
        options, lines = replace(options, delimiter=options.delimiter or declared[1]), lines[1:]
    dialect = find_dialect([_clipped(line, size // 4) for line in lines], options)
    if not (filled := [line for line in lines if not dialect.is_empty(line)]):
        raise InputError("it holds no numbers")
    rows = heading.last_rows(filled, dialect)
    labels = heading.count_labels(rows, dialect) if options.index_column is not False else 0
    labels = max(labels, int(bool(options.index_column) and max(map(len, rows)) > 1))
    if options.skip_rows is not None:
        # The last line skipped may be the header, which tells an index from data.
        place, above = 0, [x for x in skipped if len(dialect.split(x)) == len(rows[-1])]
        above = [x for x in above if has_words(x.text) or re.fullmatch(r"([,;\t]\d+)+", x.text)]
    else:
        # Picked columns may have text to their right, which says nothing of the heading.
        end = heading.end_of_numbers(rows, dialect, labels) if options.columns else None
        place = heading.first_data_line(filled, dialect, labels, end)
        above = filled[:place]
    if place == len(filled) or filled[place].number > sample.end:
        raise InputError("it has a header but no rows")
    names = dialect.split(above[-1]) if above else []
    widest = max(filled[place:], key=lambda line: len(dialect.split(line)))
    width = len(dialect.split(widest))
    places = list(range(labels, width))
    if options.columns is not None:
        names = names or (dialect.split(skipped[0]) if skipped else [])
        places = columns.picked(options.columns, [""] * (len(names) == width - 1) + names, width)
    top = above[-1].number + 1 if above else lines[0].number
    return Layout(
        dialect, names, top, filled[place], widest, width, labels, places, bool(options.columns)
    )


def _without_layout_columns(
    table: Array, body: Body, layout: Layout, options: TextOptions
) -> Array:
    names = layout.names[layout.labels :]
    kept = columns.without_margins(body.is_blank, names, layout.labels)
    names = heading.trimmed(names[kept] if len(names) == table.shape[1] else names) if names else []
    table = table[:, kept]
    if options.index_column is False:
        return table
    cell = layout.dialect.split(layout.first)[layout.labels :][kept][:1] or [""]
    return table[:, columns.count_index(table, names, layout.first, cell[0], not layout.labels) :]


def _with_empty_rows(table: Array, empty: list[tuple[int, Line]], policy: str | None) -> Array:
    """A row of bare separators is a spreadsheet's empty row, or a data frame's row of NaN."""
    is_column = table.shape[1] == 1
    empty = [(at, x) for at, x in empty if x.text.strip(" ") or (is_column and 0 < at < len(table))]
    if empty and policy == "missing":
        return np.insert(table, [at for at, _ in empty], np.nan, axis=0)
    if empty and policy is None:
        remark(
            f"{len(empty)} empty rows were skipped, the first at line {empty[0][1].number}; if "
            f"they are missing measurements, use {setting('empty_rows', 'missing')}"
        )
    return table


def _read(opener: Opener, options: TextOptions, size: int) -> Array:
    with collecting() as remarks:
        sample = _sample(opener, options, size)
        layout = _layout(sample, options, size)
        body = Body(layout, sample.line_count)
        table = body.read(blocks(opener, options.encoding))
        if not layout.is_picked:
            table = _without_layout_columns(table, body, layout, options)
        table = _with_empty_rows(table, body.empty, options.empty_rows)
    for text in remarks:
        remark(text)
    return np.ascontiguousarray(table.ravel() if 1 in table.shape else table)


def read_text(opener: Opener, options: TextOptions) -> Array:
    try:
        return _read(opener, options, _SAMPLES[0])
    except TooLargeError:
        raise
    except InputError:
        return _read(opener, options, _SAMPLES[1])


def parse_text(content: bytes, options: TextOptions) -> Array:
    return read_text(lambda: io.BytesIO(content), options)
