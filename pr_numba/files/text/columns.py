"""Which of a table's columns are data: those that the user picks, or all but index and margins."""

import re
from collections.abc import Sequence

import numpy as np

from pr_numba.arrays import Array
from pr_numba.errors import InputError
from pr_numba.files.remarks import remark
from pr_numba.files.text.lines import Line
from pr_numba.files.text.options import setting

_UNNAMED = re.compile(r"(unnamed: [0-9.]+|level_[0-9]|\.\.\.1)?")
_INDEX_NAMES = re.compile(
    r"(index|idx|id|i|j|k|n|no|nr|num|number|#|row|line|sample|frame|shot|pattern)"
    r"[ _]?(id|index|idx|no|number|#)?\.?"
)


def picked(wanted: str | Sequence[str], names: list[str], width: int) -> list[int]:
    """The places, from zero, of names, of places from one, and of ranges of either."""

    def place_of(word: str, may_count: bool) -> int | None:
        if may_count and word.isdecimal() and 0 < int(word) <= width:
            if word in names and names.index(word) != int(word) - 1:
                remark(f'columns took {word} as a place from 1; for the name, write "{word}"')
            return int(word) - 1
        word = word.strip('"')
        if names.count(word) > 1:
            raise InputError(f"it has several columns named {word!r}; pick them by place, from 1")
        return names.index(word) if word and word in names else None

    def places(item: str, is_text: bool) -> Sequence[int]:
        if (place := place_of(item, is_text)) is not None:
            return [place]
        for mark in re.finditer("[:-]", item) if is_text else ():
            ends = item[: mark.start()].strip() or "1", item[mark.end() :].strip() or str(width)
            first, last = (place_of(end, True) for end in ends)
            if first is not None and last is not None and first <= last:
                return range(first, last + 1)
        known = f", named {', '.join(map(repr, names[:40]))}" if names else ", and no header"
        raise InputError(f"it has no column or range {item!r}; it has columns 1-{width}{known}")

    is_text = isinstance(wanted, str)
    items = [item.strip() for item in wanted.split(",")] if isinstance(wanted, str) else wanted
    return [place for item in items for place in places(item, is_text)]


def without_margins(is_blank: Array, names: list[str], first_place: int) -> slice:
    """Columns left empty at either edge are layout, unless the header names them."""
    has_names = len(names) == len(is_blank)
    used = np.flatnonzero(~is_blank | (np.array(names) != "" if has_names else False))
    start, stop = (int(used[0]), int(used[-1]) + 1) if len(used) else (0, 1)
    cure = setting("columns", f"{first_place + 1}-{first_place + len(is_blank)}")
    if start:
        remark(f"{start} empty columns at the left were skipped; if values are missing, use {cure}")
    if stop < len(is_blank) and not names:
        remark(
            f"{len(is_blank) - stop} empty columns at the right were taken for trailing "
            f"separators; if values are missing, use {cure}"
        )
    return slice(start, stop)


def count_index(
    table: Array, names: list[str], line: Line, first_cell: str, may_guess: bool
) -> int:
    """How many columns at the left only number the rows. `line` is the first of these."""
    (count, width), found = table.shape, 0
    keep = f"use {setting('index_column', False)}"
    while len(names) == width > found + 1 and any(names):
        name, column = names[found].lower(), table[:, found]
        is_whole = bool((column == column.real.round()).all())
        if _UNNAMED.fullmatch(name) and (is_whole or not found):
            if not is_whole:
                remark(f"the unnamed first column was taken for an index; if it is data, {keep}")
        elif not (is_whole and _INDEX_NAMES.fullmatch(name)) or not (
            _counts_up(column)
            or (name == "index")
            or (
                (len(name) > 1 or name == "#")
                and first_cell.isdigit()
                and len(np.unique(column)) == count
            )
        ):
            break
        found += 1
    first = table[:, 0]
    if found or width < 2 or not may_guess:
        return found
    is_short = len(names) == width - 1  # As R writes it.
    if is_short and (line.text.lstrip().startswith('"') and not line.text.rstrip().endswith('"')):
        return 1
    if not (first == first.real.round()).all():
        return 0
    if is_short and width > 2 and _counts_up(first):
        return 1
    if _counts_up(first) and count >= (5 if np.array_equal(table, table.real.round(), True) else 3):
        raise InputError(
            f"from line {line.number} on, the first column counts {first[0].real:g}, "
            f"{first[1].real:g}, {first[2].real:g}, ..., so it may number the rows; use "
            f"{setting('index_column', True)} to drop it, or {setting('index_column', False)}"
        )
    rest = table[:1000, 1:]
    stands_apart = (
        not names and count > 3 and (rest != rest.real.round()).all() and (first.real >= 0).all()
    )
    if first_cell.isdigit() and count > 2 and (is_short or stands_apart) and first.max() > 1:
        cure = setting("index_column", True)
        remark(f"the first column was read as data; if it labels the rows, use {cure}")
    return 0


def _counts_up(column: Array) -> bool:
    return column[0] in (0, 1) and bool((np.diff(column) == 1).all())
