"""What a user may settle about a text file, and how a message asks for it."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

from pr_numba.errors import InputError

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
DECIMALS = {"comma": ",", "point": "."}


@dataclass
class TextOptions:
    """None means: work it out from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    index_column: bool | None = None
    empty_rows: str | None = None
    encoding: str | None = None
    columns: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        self.delimiter = DELIMITERS.get(str(self.delimiter), self.delimiter)
        self.decimal = DECIMALS.get(str(self.decimal), self.decimal)
        for name, choices in (
            ("delimiter", (",", ";", "\t", " ", "|", ":")),
            ("decimal", (".", ",")),
            ("index_column", (True, False)),
            ("empty_rows", ("skip", "missing")),
        ):
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"{name} must be one of {choices}, not {value!r}")
        if self.skip_rows is not None and not (
            hasattr(self.skip_rows, "__index__") and self.skip_rows >= 0
        ):
            raise InputError(f"skip_rows must be a whole number, not {self.skip_rows!r}")
        if self.columns is not None and not (
            isinstance(self.columns, str | list | tuple)
            and self.columns
            and all(isinstance(name, str) for name in self.columns)
        ):
            raise InputError(
                f"columns must be text such as '3-10', or a list of names, not {self.columns!r}"
            )
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError):
            raise InputError(f"unknown encoding {self.encoding!r}; try utf-8 or cp1252") from None


def setting(name: str, value: str | int | bool) -> str:
    """An option as it is written in Python and on the command line."""
    word = ("yes" if value else "no") if isinstance(value, bool) else value
    return f"{name}={value!r} (--{name.replace('_', '-')} {word})"
