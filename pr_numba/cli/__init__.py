"""The `pr-numba` command: run a subcommand, and turn what goes wrong into words and a code."""

import importlib
import json
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from pr_numba.cli.parser import build_parser
from pr_numba.errors import InputError, InputWarning

USABLE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def _say(kind: str, message: object) -> None:
    """Messages quote users' files, whose control characters must not reach the terminal."""
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(message))
    print(f"pr-numba: {kind}: {text}", file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    given = build_parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    code = BAD_INPUT
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            is_usable = importlib.import_module(f"pr_numba.cli.{given.command}").run(given)
        sys.stdout.flush()
        return USABLE if is_usable else FAILED
    except KeyboardInterrupt:
        can_resume = given.command in ("compare", "reproduce")
        _say("stopped", "run it again to resume" if can_resume else "by Ctrl-C")
        return INTERRUPTED
    except BrokenPipeError:  # As when piped to `head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except InputError as error:
        problem = str(error)
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        problem = "memory ran out; use fewer rows, columns or signals"
    except BrokenExecutor:
        code, problem = FAILED, "a worker process was killed; run it again to resume"
    _say("error", problem)
    if getattr(given, "json", False):
        print(json.dumps({"error": problem}))
    return code
