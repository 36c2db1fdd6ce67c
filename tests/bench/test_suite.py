import subprocess
import sys
from pathlib import Path

IMPORT_ALL = """
import importlib, pkgutil, sys, benchmarks
names = [module.name for module in pkgutil.iter_modules(benchmarks.__path__, "benchmarks.")]
for name in names:
    importlib.import_module(name)
print("benchmarks.solve" in names, {"numba", "numpy"} & set(sys.modules))
"""


def test_the_benchmarks_load_no_thread_pool_before_asv_forks():
    root = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", IMPORT_ALL], cwd=root, text=True)
    assert printed.strip() == "True set()"
