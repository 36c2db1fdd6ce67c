"""From a text file's bytes to its numbered lines, less its comments."""

import codecs
import re
from typing import NamedTuple

from pr_numba.errors import InputError
from pr_numba.files.text.options import setting

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\ufeff": None, "\u200b": None}
)
# A spreadsheet's #N/A and #DIV/0! are cells, which a comment rule must not swallow.
_ERROR_CELL = r"(?!N/A|NV\b|[A-Z][A-Z/0]*[!?]|#+\s*(?:[,;\t]|$))"
_COMMENT = re.compile(rf'^\s*"?(?:#{_ERROR_CELL}|%|//).*|(?<=\s)#{_ERROR_CELL}(?=\s|[A-Za-z]).*')


class Line(NamedTuple):
    number: int
    text: str


def decode(content: bytes, encoding: str | None) -> str:
    """Numbers are ASCII in every legacy code page, so which one it is changes only the headings."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and 4 * (head := content[:4096]).count(0) > len(head):
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"it is truncated, or is not {encoding} text; name its encoding, as in "
                f"{setting('encoding', 'cp1252')}"
            ) from error
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")  # The end-of-file mark of DOS.
    if re.search(r"[\x00-\x08\x0e-\x1a]", text):
        raise InputError(
            "it is corrupt, or in a format that is not read here; use .npy, .npz, .mat, HDF5 or "
            "delimited text"
        )
    return text if text.isascii() else text.translate(_SPELLINGS)


def numbered_lines(text: str, skipped: int) -> list[Line]:
    """Empty lines stay; those that held only a comment go."""
    lines = []
    pieces = re.split(r"\r\r\n|\r\n|[\r\n\x85\u2028]", text)
    for number, line in enumerate(pieces[: -1 if pieces[-1] == "" else None], 1):
        has_comment = "#" in line or "%" in line or "//" in line
        kept = _COMMENT.sub("", line).rstrip(" ") if has_comment else line
        if has_comment and kept and line.lstrip().startswith("#") and not kept.strip("#, ;\t"):
            continue  # A rule drawn in hashes.
        if number > skipped and (kept.strip() or not line.strip()):
            lines.append(Line(number, kept))
    return lines
