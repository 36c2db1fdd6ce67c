"""How a text file separates its cells and spells its numbers."""

import csv
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from pr_numba.errors import InputError
from pr_numba.files.text.lines import Line
from pr_numba.files.text.options import TextOptions, setting

MISSING = frozenset(("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "#nv", "null", "none"))
_UNSIGNED = r"(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?|nan)"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED})(?=[+-]))?([+-]?)({_UNSIGNED})?\*?[ij]")
_SPACED_SIGN = re.compile(
    r"(?<=[0-9.nNfF]) +([+-]) +(?=(?:[0-9.,]+(?:[eE][+-]?[0-9]+)?|NaN|nan|Inf|inf)?\*?[ij]\b)"
)
_LOOSE_IMAGINARY = re.compile(
    r"(?:^|\s)[+-]?[0-9.,]+(?:[eE][+-]?[0-9]+)? +[+-][0-9.,]+(?:[eE][+-]?[0-9]+)?[ij]\b"
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
_STARTS_AS_NUMBER = re.compile(r"[(\s]*[+-]?[.,]?\d|#[A-Z][A-Z/0]*[!?]|\S{1,8} -?\d+[.,]\d+$")
_WORD = re.compile(r"[^\W\d_]{2,}|[^\W\d_eEdDijIJ]")
_NUMBER_WORD = re.compile(r"nan[ij]?|inf[ij]?|n/?a|null|true|false", re.IGNORECASE)
_SAMPLE = 400
TIMESTAMP = re.compile(
    r"(?:[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}|[0-9]+ days?)[ T][0-9]{1,2}(?::[0-9]{2}){1,2}"
)


class Dialect(NamedTuple):
    delimiter: str
    decimal: str = "."
    # Whether the other mark is known to group thousands.
    groups: bool = False

    def split(self, line: Line) -> list[str]:
        text = line.text
        if self.delimiter == " ":
            if "i" in text or "j" in text:
                text = re.sub(r"\( +| +\)", lambda m: m[0].strip(), _SPACED_SIGN.sub(r"\1", text))
            if '"' not in text:
                return text.split()
            text = text.replace("\t", " ").strip()
        if '"' not in text:
            return [cell.strip() for cell in text.split(self.delimiter)]
        try:
            cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {line.number} has a broken quotation ({error})") from error
        return [cell.strip() for cell in cells]

    def is_empty(self, line: Line) -> bool:
        # A lone "" is how a missing value is written in a single column.
        return not line.text.strip(f' \t\f"{self.delimiter}') and line.text.strip() != '""'

    def number(self, cell: str) -> float | complex | None:
        """The cell's value: NaN if it is marked as missing, None if it is no number."""
        cell = cell.lower()
        if cell in MISSING:
            return math.nan
        if cell in ("true", "false"):
            return float(cell == "true")
        other = "," if self.decimal == "." else "."
        if other in cell:
            if not (self.groups and _GROUPED[self.decimal].fullmatch(cell)):
                return None
            cell = cell.replace(other, "")
        cell = cell.replace(",", ".").replace("d", "e")  # Fortran writes 1.5D+03.
        if cell[0] == "(" and cell[-1] == ")" and cell[-2] in "ij":
            cell = cell[1:-1].strip()
        if _REAL.fullmatch(cell):
            return float(cell)
        cell = re.sub(r" *([+-]) *", r"\1", cell).replace("+-", "-")
        if (parts := _COMPLEX.fullmatch(cell)) and (parts[1] or parts[3]):
            return complex(float(parts[1] or 0), float(parts[2] + (parts[3] or "1")))
        return None


def starts_as_number(cell: str) -> bool:
    """True also of a spreadsheet's error, and of a decimal with a word before it."""
    return bool(_STARTS_AS_NUMBER.match(cell))


def has_words(text: str) -> bool:
    return bool(_WORD.search(_NUMBER_WORD.sub("", text)))


def find_dialect(lines: list[Line], options: TextOptions) -> Dialect:
    """From the lines that look like data. Where they allow two readings, it asks."""
    filled = [line for line in lines if re.search(r"[0-9]|nan|true|false", line.text, re.I)]
    if not filled:
        raise InputError("it holds no numbers")
    spread = filled[:: 1 + len(filled) // _SAMPLE]
    sample = [line for line in spread if not has_words(line.text)]
    if 3 * len(sample) < len(spread):  # Every row has a label.
        sample = spread[len(spread) // 2 :]
    delimiter = options.delimiter or _delimiter(sample, lines, options.decimal)
    if delimiter == " " and options.delimiter is None:
        for line in (line for line in sample if _LOOSE_IMAGINARY.search(line.text)):
            raise InputError(
                f"line {line.number} has a real part and an imaginary part with a space between, "
                f"which may be one number or two; use {setting('delimiter', 'comma')} for one a "
                f"line, or {setting('delimiter', 'space')} for two"
            )
    if options.decimal:
        return Dialect(delimiter, options.decimal, groups=True)
    if delimiter == ";":
        _refuse_doubtful_points(sample)
    return _with_decimal(Dialect(delimiter), [line for line in lines if "," in line.text])


def _delimiter(sample: list[Line], lines: list[Line], decimal: str | None) -> str:
    bare = [TIMESTAMP.sub("0.0", re.sub(r'"[^"]*"', "0.0", line.text)) for line in sample]

    def in_most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, text)) for text in bare) >= len(bare)

    for mark, pattern in ((";", ";"), ("|", r"\|"), (",", r"\s,|,\s+\S"), ("\t", r"\S *\t")):
        if in_most(pattern):
            is_padding = mark == "\t" and in_most(r"[0-9] +[+-]?[0-9][^ij]*$")
            return " " if is_padding else mark
    if decimal == "," and in_most(r",[^ ]*,") and not in_most(r"[0-9] +\S"):
        return ","
    if decimal == "," or not any("," in text for text in bare):
        return " "
    if any(re.search(r"[0-9ij)] +[(+-]*[0-9]", _SPACED_SIGN.sub(r"\1", text)) for text in bare):
        return " "
    if decimal == ".":
        return ","
    # One number a line with a decimal comma, or cells with commas between?
    single = Dialect(" ", ",", groups=True)
    has_comma = [line for line in sample if "," in line.text]
    if any(single.number(_SPACED_SIGN.sub(r"\1", line.text).strip()) is None for line in has_comma):
        return ","
    if all(line.text.rstrip().endswith(",") for line in has_comma) or in_most(r"\.[0-9]+,"):
        return ","
    if lines[0].text.startswith(",") and sum(line.text.startswith(",") for line in lines) == 1:
        return ","  # A header over an unnamed index.
    if len(has_comma) < len(sample) or any(
        re.search(r",0[0-9]|,[0-9]+[eE+-]", text) for text in bare
    ):
        return " "
    above = [line.text for line in lines if line.number < sample[0].number and line.text.strip()]
    if above and re.fullmatch(r'[^\s,]*,[^\s,]+|"[^"]*","[^"]*"', above[-1].strip()):
        return ","
    cures = [setting("decimal", "comma"), setting("delimiter", "comma")]
    counts = [text.partition(",")[0] for text in bare[:3]] in (["0", "1", "2"], ["1", "2", "3"])
    raise InputError(
        f"line {sample[0].number}, {sample[0].text.strip()[:40]!r}, may be one number with a "
        f"decimal comma or two whole numbers; use {' or '.join(cures[:: -1 if counts else 1])}"
    )


def _refuse_doubtful_points(sample: list[Line]) -> None:
    """Where semicolons part the cells, 11.527 among whole numbers may be eleven thousand."""
    cells = [(line, cell) for line in sample for cell in Dialect(";").split(line) if cell]
    dotted = [(line, cell) for line, cell in cells if "." in cell]
    is_grouped = all(_GROUPED[","].fullmatch(cell) for _, cell in dotted)
    if 0 < len(dotted) < len(cells) and is_grouped and not any("," in cell for _, cell in cells):
        raise _doubtful_mark("point", *dotted[0])


def _doubtful_mark(mark: str, line: Line, cell: str) -> InputError:
    return InputError(
        f"line {line.number} has {cell!r}, where the {mark} may mark decimals or thousands; use "
        f"{setting('decimal', 'comma')} or {setting('decimal', 'point')}"
    )


def _cells_with_commas(dialect: Dialect, lines: list[Line]) -> Iterator[tuple[Line, str]]:
    for line in lines:
        if dialect.delimiter != "," or '"' in line.text:
            cells = dialect.split(line)
            if not any(has_words(cell) for cell in cells[1:] or cells):
                yield from ((line, c) for c in cells if "," in c and not has_words(c))


def _with_decimal(dialect: Dialect, lines: list[Line]) -> Dialect:
    doubtful = None
    for line, cell in _cells_with_commas(dialect, lines):
        for decimal in ".,":
            if "." in cell and _GROUPED[decimal].fullmatch(cell):
                return dialect._replace(decimal=decimal, groups=True)
        if not _GROUPED["."].fullmatch(cell):
            has_groups = any(
                "." in other and _GROUPED[","].fullmatch(other)
                for _, other in _cells_with_commas(dialect, [x for x in lines if "." in x.text])
            )
            return dialect._replace(decimal=",", groups=has_groups)
        doubtful = doubtful or (line, cell)
    if doubtful:
        raise _doubtful_mark("comma", *doubtful)
    return dialect
