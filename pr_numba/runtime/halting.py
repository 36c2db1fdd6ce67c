"""Whether the solve on this thread has been called off, for long work that has no loop round it."""

from collections.abc import Callable
from contextvars import ContextVar

halt_check: ContextVar[Callable[[], object]] = ContextVar("halt_check", default=bool)


def is_called_off() -> bool:
    return bool(halt_check.get()())
