"""Benchmark versions. asv's own miss a change to a helper, and take one tier for another."""

import ast
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .tiers import TIER


def versioned(*work: Any) -> Callable[[Any], Any]:
    """Version a class by the tier, its own code, and that of the objects or files that it runs."""

    def stamp(benchmark: Any) -> Any:
        sources = [
            part.read_text(encoding="utf-8") if isinstance(part, Path) else inspect.getsource(part)
            for part in (*benchmark.__mro__[:-1], *work)
        ]
        code = "".join(ast.unparse(ast.parse(source)) for source in sources)  # Without comments.
        benchmark.version = f"{TIER}-{hashlib.sha256(code.encode()).hexdigest()[:16]}"
        return benchmark

    return stamp
