"""Interrupting a method that neither yields nor returns."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Overdue(BaseException):
    """Not an Exception, so that a method's own `except Exception` lets it through."""


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Raise Overdue in the block after this long. Compiled code finishes its call first."""
    thread, lock, is_open = threading.get_ident(), threading.Lock(), True
    # Only a signal also wakes a sleeping thread, and only the main thread takes signals.
    by_signal = hasattr(signal, "SIGUSR1") and threading.current_thread() is threading.main_thread()

    def on_signal(*_: Any) -> None:
        if is_open:
            raise Overdue

    def interrupt() -> None:
        with lock:
            if is_open and by_signal:
                signal.pthread_kill(thread, signal.SIGUSR1)
            elif is_open:
                raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
                raise_in(ctypes.c_ulong(thread), ctypes.py_object(Overdue))

    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), interrupt)
    timer.daemon = True
    earlier = signal.signal(signal.SIGUSR1, on_signal) if by_signal else None
    timer.start()
    try:
        yield
    finally:
        with lock:
            is_open = False
        timer.cancel()
        timer.join()
        if by_signal:
            signal.signal(signal.SIGUSR1, earlier or signal.SIG_DFL)
