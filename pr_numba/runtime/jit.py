"""The one decorator behind every kernel: its floating-point rules and its disk cache."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Not fastmath=True, under which LLVM assumes that no value is NaN or infinite.
OPTIONS = {
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
}

_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].glob("kernels/*.py")))
).hexdigest()


class _PackageCache(FunctionCache):
    """`cache=True`, but stale once any kernel file changes, and never a reason to fail."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _SOURCES)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(no_cfunc_wrapper=True, **options, **OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # Raised where no cache folder is writable.
        dispatcher._cache = _PackageCache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """`@njit`, compiled on first use and cached on disk."""
    return _compile(function)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """A piece of other kernels, called once a row. It is inlined, and cached as part of them."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(
        function
    )


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """`@njit(parallel=True)`, compiled on first use and cached on disk."""
    return _compile(function, parallel=True)
