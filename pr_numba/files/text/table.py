"""Delimited text as people save it: find the table under its titles, and drop no row unsaid."""

import re
import warnings
from pathlib import Path

import numpy as np

from pr_numba.arrays import Array
from pr_numba.errors import InputError, InputWarning
from pr_numba.files.text.cells import Dialect, find_dialect, has_words, starts_as_number
from pr_numba.files.text.lines import Line, decode, numbered_lines
from pr_numba.files.text.options import TextOptions, setting
from pr_numba.runtime.memory import require_memory

_INDEX_NAMES = re.compile(
    r"(unnamed: 0|index|idx|id|i|j|k|n|no|nr|num|number|#|row|line|sample|frame|shot|pattern)"
    r"[ _]?(id|index|idx|no|number|#)?\.?"
)
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}\b")
_PLAIN = {".": re.compile(r"[0-9eE+\-. ]*"), ",": re.compile(r"[0-9eE+\-, ]*")}
# For the bytes, the text, its lines and the values.
_MEMORY_PER_BYTE = 12


def read_text(path: Path, options: TextOptions) -> Array:
    size = _MEMORY_PER_BYTE * path.stat().st_size
    require_memory(size, "reading this much text", "convert it to .npy, .mat or HDF5")
    return parse_text(path.read_bytes(), options)


def parse_text(content: bytes, options: TextOptions) -> Array:
    lines = numbered_lines(decode(content, options.encoding), options.skip_rows or 0)
    if lines and (declared := re.fullmatch(r'"?sep=([,;\t |])"?', lines[0].text)):  # Excel's hint.
        options = TextOptions(**{**vars(options), "delimiter": options.delimiter or declared[1]})
        del lines[0]
    dialect = find_dialect(lines, options)
    filled = [line for line in lines if not _is_empty(line, dialect)]
    if not filled:
        raise InputError("it holds no numbers")
    has_labels = options.index_column or (
        options.index_column is None and _has_labels(filled, dialect)
    )
    first = 0 if options.skip_rows is not None else _first_data_line(filled, dialect, has_labels)
    header = dialect.split(filled[first - 1]) if first else []
    table = _table(filled[first:], dialect, has_labels, header)
    if (
        options.index_column is None
        and not has_labels
        and _has_index(table, header, filled[first], dialect)
    ):
        table = table[:, 1:]
    table = _with_empty_rows(table, filled[first:], lines, dialect, options.empty_rows)
    return np.ascontiguousarray(table.ravel() if 1 in table.shape else table)


def _is_empty(line: Line, dialect: Dialect) -> bool:
    # A lone "" is how a missing value is written in a single column.
    return not line.text.strip(f' \t\f"{dialect.delimiter}') and line.text.strip() != '""'


def _has_labels(lines: list[Line], dialect: Dialect) -> bool:
    """Whether the last rows each open with a name or a date."""

    def is_label(cell: str) -> bool:
        is_name = not starts_as_number(cell) or _DATE.match(cell) or re.match(r"[0-9]+:[0-9]", cell)
        return bool(is_name) and dialect.number(cell) is None

    rows = [dialect.split(line) for line in lines[len(lines) // 2 :][-50:]]
    return all(len(cells) > 1 and is_label(cells[0]) for cells in rows)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=1)]


def _first_data_line(lines: list[Line], dialect: Dialect, has_labels: bool) -> int:
    """Lines above the first row of numbers are headings, unless one may be a damaged row."""
    width = max(len(_trimmed(dialect.split(line))) for line in lines[len(lines) // 2 :][-50:])
    for place, line in enumerate(lines):
        cells = _trimmed(dialect.split(line))
        values = cells[has_labels:]
        if _counts_columns(cells, lines[place + 1 : place + 50], dialect, has_labels, line):
            return place + 1
        is_note = has_labels and len(cells) < width and dialect.number(cells[0]) is None
        if cells == [""] and any(has_words(after.text) for after in lines[place + 1 :][:1]):
            continue  # The empty row under a title, in a single column.
        if not is_note and all(dialect.number(cell) is not None for cell in values):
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
            cell = next((c for c in values if dialect.number(c) is None), line.text)
            raise InputError(
                f"line {line.number} has {cell[:40]!r} where a number should be; correct it or, if "
                f"the line is a heading, use {setting('skip_rows', line.number)}"
            )
    raise InputError(
        f"it has no row of numbers; if its cells are not split by {dialect.delimiter!r}, name the "
        f"separator, as in {setting('delimiter', 'semicolon')}"
    )


def _counts_columns(
    cells: list[str], below: list[Line], dialect: Dialect, has_labels: bool, line: Line
) -> bool:
    """Whether this line is the header 0, 1, 2, ... that data frames write."""
    has_corner = len(cells) > 1 and (not cells[0] or dialect.number(cells[0]) is None)
    names = cells[has_corner:]
    if not below or names not in ([str(i + base) for i in range(len(names))] for base in (0, 1)):
        return False
    rows = [dialect.split(other) for other in below]
    if has_corner and not has_labels and all(row[0].isdigit() for row in rows):
        return len({row[0] for row in rows}) == len(rows)
    is_unlike_rows = not any(c.lstrip("+-").isdigit() for row in rows for c in row[has_corner:])
    if is_unlike_rows and (has_corner or len(names) > 2):
        return not has_corner or (has_labels and not cells[0])
    if names[0] == "0" and (is_unlike_rows or len(names) > 7) and not has_corner:
        remark = f"line {line.number} was read as data; if it numbers the columns, use"
        warnings.warn(f"{remark} {setting('skip_rows', line.number)}", InputWarning, stacklevel=1)
    return False


def _row(line: Line, cells: list[str], dialect: Dialect) -> Array:
    if _PLAIN[dialect.decimal].fullmatch("".join(cells)):
        try:
            return np.array([float(cell.replace(",", ".")) for cell in cells])
        except ValueError:
            pass
    values = [dialect.number(cell) for cell in cells]
    if None in values:
        cell = cells[values.index(None)]
        raise InputError(
            f"line {line.number} has {cell[:40]!r} where a number should be; correct it or write "
            "NaN, start the line with # if it is a note, or name --delimiter and --decimal"
        )
    return np.array(values)


def _table(lines: list[Line], dialect: Dialect, has_labels: bool, header: list[str]) -> Array:
    if not lines:
        raise InputError("it has a header but no rows")
    rows, margin, width, widest = [], None, 1, lines[0]
    for line in lines:
        cells = dialect.split(line)[has_labels:]
        rows.append(_row(line, cells, dialect))
        if (used := len(_trimmed(cells))) > width:
            width, widest = used, line
        blank = next((place for place, cell in enumerate(cells) if cell), used - 1)
        margin = blank if margin is None else min(margin, blank)
    # Columns left empty at either edge are layout, unless the header names them.
    names = header[has_labels:]
    if len(names) == len(rows[0]):
        width = max(width, min(len(_trimmed(names)), *map(len, rows)))
        margin = min(margin or 0, next((p for p, name in enumerate(names) if name), width))
    if margin:
        remark = f"{margin} empty columns at the left were skipped; write NaN for missing values"
        warnings.warn(remark, InputWarning, stacklevel=1)
    for line, row in zip(lines, rows, strict=True):
        if len(row) < width:
            raise InputError(
                f"line {line.number} has {len(row)} values, but line {widest.number} has {width}; "
                "the file may be truncated. Give every row the same length, with NaN for a missing "
                "value, or name its --delimiter, --decimal or --skip-rows"
            )
    return np.array([row[margin:width] for row in rows])


def _has_index(table: Array, header: list[str], line: Line, dialect: Dialect) -> bool:
    """Whether the first column only numbers the rows."""
    first, (count, width) = table[:, 0], table.shape
    if width < 2 or not ((first == first.real.round()).all() and len(np.unique(first)) == count):
        return False
    counts_up = bool((np.diff(first) == 1).all()) and first[0] in (0, 1)
    names = _trimmed(header) if header else []
    if len(names) == width and (not names[0] or _INDEX_NAMES.fullmatch(names[0].lower())):
        is_plain = not names[0] or len(names[0]) > 1 or names[0] == "#"
        if counts_up or (is_plain and dialect.split(line)[0].isdigit()):
            return True
    if counts_up and len(names) == width - 1 and (width > 2 or line.text.lstrip().startswith('"')):
        return True  # As R writes it.
    is_whole = np.array_equal(table, table.real.round(), equal_nan=True)
    if counts_up and count >= (5 if is_whole else 3):
        raise InputError(
            f"from line {line.number} on, the first column counts {first[0].real:g}, "
            f"{first[1].real:g}, {first[2].real:g}, ..., so it may number the rows; use "
            f"{setting('index_column', True)} to drop it, or {setting('index_column', False)}"
        )
    return False


def _with_empty_rows(
    table: Array, data: list[Line], lines: list[Line], dialect: Dialect, policy: str | None
) -> Array:
    """A row of bare separators is a spreadsheet's empty row, or a data frame's row of NaN."""
    last = data[-1].number
    empty = [
        line
        for line in lines
        if line.number > data[0].number
        and _is_empty(line, dialect)
        and (line.text.strip(" ") or (table.shape[1] == 1 and line.number < last))
    ]
    if policy == "missing":
        places = np.searchsorted([line.number for line in data], [line.number for line in empty])
        return np.insert(table, places, np.nan, axis=0)
    if empty and policy is None:
        warnings.warn(
            f"{len(empty)} empty rows were skipped, the first at line {empty[0].number}; if they "
            f"are missing measurements, use {setting('empty_rows', 'missing')}",
            InputWarning,
            stacklevel=1,
        )
    return table
