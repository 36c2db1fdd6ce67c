"""Excel's .xlsx, through openpyxl. A sheet is read as the text that it would export."""

import io
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from pr_numba.arrays import Array
from pr_numba.errors import InputError
from pr_numba.files.text.options import TextOptions
from pr_numba.files.text.table import parse_text
from pr_numba.files.variables import choose
from pr_numba.runtime.memory import require_memory

_CURE = "export the sheet as CSV"


def _spelt(cell: Any) -> str:
    return "" if cell.value is None else " ".join(str(cell.value).replace('"', "'").split())


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # Some writers declare the wrong ones.
    return [list(map(_spelt, row)) for row in sheet.iter_rows()]


def read_xlsx(path: Path, variable: str | None, options: TextOptions) -> Array:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        require_memory(4.0 * sum(m.file_size for m in archive.infolist()), "unpacking it", _CURE)

    def opened(**how: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, **how))

    with opened(data_only=True) as book:
        used = (s for s in book.worksheets if any(c.value is not None for row in s for c in row))
        name = choose(variable, {s.title: ((s.max_row, s.max_column), "sheet") for s in used})
        rows = _rows(book[name])
    if any("" in row for row in rows):
        with opened() as book:
            for number, (row, written) in enumerate(zip(rows, _rows(book[name]), strict=True), 1):
                if any(formula and not value for value, formula in zip(row, written, strict=True)):
                    cure = "open it in a spreadsheet program, and save it again"
                    raise InputError(f"row {number} has a formula with no saved value; {cure}")
    width = max(place + 1 for row in rows for place, cell in enumerate(row) if cell)
    require_memory(4.0 * width * len(rows), "the sheet", _CURE)
    content = "".join("\t".join((row + [""] * width)[:width]) + "\n" for row in rows).encode()
    return parse_text(content, replace(options, delimiter="\t", encoding="utf-8"))
