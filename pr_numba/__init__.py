"""Fast phase retrieval: recover x from y = |A x|."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pr_numba import kernels, problems
    from pr_numba.bench.comparing import compare
    from pr_numba.bench.comparison import Comparison
    from pr_numba.errors import InputError, InputWarning
    from pr_numba.files.loading import load
    from pr_numba.metrics import relative_error
    from pr_numba.result import Result, Status
    from pr_numba.sensing.coded_diffraction import CodedDiffraction
    from pr_numba.sensing.prepared import Prepared, prepare, whiten
    from pr_numba.solvers.problem import Problem
    from pr_numba.solvers.registry import methods
    from pr_numba.solvers.solve import solve

__all__ = [
    "CodedDiffraction",
    "Comparison",
    "InputError",
    "InputWarning",
    "Prepared",
    "Problem",
    "Result",
    "Status",
    "compare",
    "kernels",
    "load",
    "methods",
    "prepare",
    "problems",
    "relative_error",
    "solve",
    "whiten",
]

# Loaded on first use, so that importing the package, and --help, do not wait for Numba.
_HOMES = {
    "CodedDiffraction": "sensing.coded_diffraction",
    "Comparison": "bench.comparison",
    "compare": "bench.comparing",
    "load": "files.loading",
    "InputError": "errors",
    "InputWarning": "errors",
    "Prepared": "sensing.prepared",
    "Problem": "solvers.problem",
    "Result": "result",
    "Status": "result",
    "methods": "solvers.registry",
    "prepare": "sensing.prepared",
    "relative_error": "metrics",
    "solve": "solvers.solve",
    "whiten": "sensing.prepared",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("pr-numba")
    if name not in __all__:
        raise AttributeError(f"module 'pr_numba' has no attribute {name!r}")
    module = importlib.import_module(f"pr_numba.{_HOMES.get(name, name)}")
    globals()[name] = value = getattr(module, name) if name in _HOMES else module
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
