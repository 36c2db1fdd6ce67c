"""What stands above a table and to its left: titles, the header, and the rows' labels."""

import itertools
import re
from statistics import median

import numpy as np

from pr_numba.errors import InputError
from pr_numba.files.remarks import remark
from pr_numba.files.text.cells import TIMESTAMP, Dialect, has_words, starts_as_number
from pr_numba.files.text.lines import Line
from pr_numba.files.text.options import setting

_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}\b")
_WHOLE = re.compile(r"[+-]?[0-9]+")
_ROWS_TO_COMPARE, _CELLS_TO_CHECK = 50, 200


def trimmed(cells: list[str]) -> list[str]:
    return cells[: next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 1)]


def last_rows(lines: list[Line], dialect: Dialect) -> list[list[str]]:
    """Some that are surely data."""
    return [dialect.split(line) for line in lines[len(lines) // 2 :][-_ROWS_TO_COMPARE:]]


def count_labels(rows: list[list[str]], dialect: Dialect) -> int:
    """How many columns at the left hold names or dates, or number the rows before those."""

    def is_label(cell: str) -> bool:
        is_time = _DATE.match(cell) or TIMESTAMP.match(cell) or re.match(r"[0-9]+:[0-9]", cell)
        return bool(is_time or not starts_as_number(cell)) and dialect.number(cell) is None

    count = 0
    for place in range(min(map(len, rows)) - 1):
        column = [cells[place] for cells in rows]
        if all(map(is_label, column)):
            count = place + 1
        elif place or not (all(map(str.isdigit, column)) and len(set(column)) == len(rows) > 1):
            break
    return count


def end_of_numbers(rows: list[list[str]], dialect: Dialect, labels: int) -> int | None:
    """The first column after the labels that holds any text."""
    texts = (p for row in rows for p, cell in enumerate(row) if dialect.number(cell) is None)
    return min((place for place in texts if place > labels), default=None)


def first_data_line(lines: list[Line], dialect: Dialect, labels: int, end: int | None) -> int:
    """Lines above the first row of numbers are headings, unless one may be a damaged row."""
    width = max(len(trimmed(cells)) for cells in last_rows(lines, dialect))
    for place, line in enumerate(lines):
        cells, below = trimmed(dialect.split(line)), lines[place + 1 : place + _ROWS_TO_COMPARE]
        values = cells[labels:end][:_CELLS_TO_CHECK]
        has_header = place and len(trimmed(dialect.split(lines[place - 1]))) >= width
        if _is_numeric_header(line, below, dialect, labels, bool(has_header)):
            return place + 1
        is_note = labels and len(cells) < width and dialect.number(cells[0]) is None
        if is_note and len(dialect.split(line)) >= width and _is_row(below[:1], dialect, labels):
            if has_header:  # A labelled row that ends in gaps.
                return place
            cure = setting("skip_rows", line.number - 1)
            remark(f"line {line.number} was skipped as a title; if it is a row, use {cure}")
        if cells == [""] and any(has_words(after.text) for after in below[:1]):
            continue  # The empty row under a title, in a single column.
        if not is_note and all(dialect.number(cell) is not None for cell in values):
            if width == 1 and place:
                _check_top_of_column(lines[max(place - 2, 0) : place], line, dialect)
            return place
        numeric = [c for c in values if starts_as_number(c) and not _DATE.match(c)]
        # Names such as 633nm head a table's columns, and a title may hold a year.
        is_heading = len(numeric) < len(values) / 2 or has_words(line.text)
        is_heading &= not (width == 1 and len(cells) == 2 and starts_as_number(line.text))
        if not numeric or (is_heading and len(cells) != width):
            continue
        if dialect.delimiter == " " and sum(map(has_words, values)) > 1:
            continue
        if width == 1 or not all(has_words(cell) for cell in values if cell):
            raise _damaged(line, next((c for c in values if dialect.number(c) is None), line.text))
    raise InputError(
        f"it has no row of numbers; if its cells are not split by {dialect.delimiter!r}, name the "
        f"separator, as in {setting('delimiter', 'semicolon')}"
    )


def _is_row(lines: list[Line], dialect: Dialect, labels: int) -> bool:
    rows = map(dialect.split, lines)
    return any(r[0] and all(dialect.number(cell) is not None for cell in r[labels:]) for r in rows)


def _damaged(line: Line, cell: str) -> InputError:
    return InputError(
        f"line {line.number} has {cell[:40]!r} where a number should be; correct it, leave its "
        f"column out with --columns or, if it is a heading, use {setting('skip_rows', line.number)}"
    )


def _check_top_of_column(above: list[Line], first: Line, dialect: Dialect) -> None:
    """In a single column, the width of a line does not tell a heading from a row."""
    last, cells = above[-1], dialect.split(above[-1])
    if first.text.strip() == '""':
        cure = setting("skip_rows", first.number)
        remark(f"line {first.number} was read as a missing value; if it is layout, use {cure}")
    elif (
        re.search("[0-9]", last.text)
        and not re.search(r"[^\W\d_]", last.text)
        and not _DATE.match(last.text)
    ):
        raise _damaged(last, last.text)
    elif len(cells) <= 3 and any(dialect.number(cell) is not None for cell in cells if cell):
        if len(above) > 1 and len(dialect.split(above[0])) == 1:  # That one names the column.
            raise _damaged(last, last.text)
        remark(
            f"line {last.number}, {last.text[:40]!r}, was skipped as a heading; correct it if it "
            f"is a row, or else use {setting('skip_rows', last.number)}"
        )


def _rises(cells: list[str], dialect: Dialect) -> bool:
    values = map(dialect.number, cells)
    return all(
        isinstance(a, float) and isinstance(b, float) and a < b
        for a, b in itertools.pairwise(values)
    )


def _is_numeric_header(
    line: Line, below: list[Line], dialect: Dialect, labels: int, has_header: bool
) -> bool:
    """Whether this line names the columns by numbers, as data frames do. A doubt is a remark."""
    cells = trimmed(dialect.split(line))
    numbers = (p for p, cell in enumerate(cells) if cell and dialect.number(cell) is not None)
    corner = max(labels, next(numbers, len(cells)))
    names = cells[corner:]
    if not (
        below
        and names
        and all(name and dialect.number(name) is not None for name in names[:_CELLS_TO_CHECK])
    ):
        return False
    rows = [dialect.split(other) for other in below]
    if line.text.rstrip().endswith('"') and not any(x.text.rstrip().endswith('"') for x in below):
        return names != [""]  # R quotes names, and not numbers.
    if has_header or len(set(names)) < len(names):
        return False
    body = [cell for row in rows for cell in row[corner:][:_CELLS_TO_CHECK] if cell]
    is_whole = all(map(_WHOLE.fullmatch, names))
    is_unlike_rows = is_whole and not any(map(_WHOLE.fullmatch, body))
    counts = names in ([str(i + base) for i in range(len(names))] for base in (0, 1))
    rises = _rises(names, dialect)
    skipped = f"line {line.number} was taken to name the columns; if it is a row, use "
    skipped += setting("skip_rows", line.number - 1)
    if corner and not cells[0] and all(row[0] for row in rows):
        # The index has no name, or else the table's first value is missing.
        index = [row[0] for row in rows]
        has_index = all(map(_WHOLE.fullmatch, index))
        if (
            labels
            or is_unlike_rows
            or (has_index and (counts or not all(map(_WHOLE.fullmatch, body))))
        ):
            return True
        if _rises(index, dialect) and rises:
            remark(skipped)
            return True
    elif corner and not labels:
        return (
            is_whole
            and rises
            and (counts or is_unlike_rows)
            and all(row[0].isdigit() for row in rows)
        )
    if is_unlike_rows and len(names) > 2 and len(rows) + counts > 1:
        if not counts:
            remark(skipped)
        return True
    is_even = len(names) > 2 and rises and np.ptp(np.diff([*map(dialect.number, names)])) < 1e-9
    is_short = bool(body) and 2 * max(map(len, names)) <= median(map(len, body))
    is_alone = len(names) > 5 and not any(_rises(row[corner:], dialect) for row in rows)
    is_suspect = names[0] == "0" or (len(names) > 1 and (is_unlike_rows or is_short))
    if (rises and (is_suspect or is_even or is_alone)) or (
        is_unlike_rows and len(names) > 1 and len(rows) > 2
    ):
        cure = setting("skip_rows", line.number)
        remark(f"line {line.number} was read as data; if it names the columns, use {cure}")
    return False
