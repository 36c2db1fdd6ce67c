"""Warnings about the file being read. `warnings.catch_warnings` would be unsafe on threads."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pr_numba.errors import InputWarning

_collected: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


def remark(text: str) -> None:
    if (remarks := _collected.get()) is None:
        warnings.warn(text, InputWarning, stacklevel=2)
    elif text not in remarks:
        remarks.append(text)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Hold back this thread's remarks, and hand them over."""
    remarks: list[str] = []
    token = _collected.set(remarks)
    try:
        yield remarks
    finally:
        _collected.reset(token)
