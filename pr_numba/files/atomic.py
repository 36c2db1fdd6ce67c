"""Writing a file so that a kill or a full disk leaves the earlier one whole."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pr_numba.errors import InputError


@contextmanager
def _draft_beside(path: Path) -> Iterator[Path]:
    """A name whose file is removed at the end, even if SIGTERM or SIGHUP ends the process."""
    draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")

    def end(number: int, _: object) -> None:
        draft.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    fatal = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    unhandled = [each for each in fatal if is_main and signal.getsignal(each) == signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, end)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)


def require_writable(path: Path) -> None:
    """Refuse a path that `replacing` would fail on, before any work is done."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file; name a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; choose another name")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it")
        with _draft_beside(target) as draft:
            draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error


def make_folder(folder: str | os.PathLike[str]) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    require_writable(Path(folder, "results" + secrets.token_hex(2)))
    return Path(folder)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` only once it is complete and on disk."""
    target = Path(os.path.realpath(path))  # A link stays a link.
    try:
        with _draft_beside(target) as draft:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
