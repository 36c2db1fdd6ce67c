"""What a new process waits for: the import, and its first answer."""

import json
import os
import subprocess
import sys
import tempfile

_SCRIPT = """
import json, sys, time
began = time.perf_counter()
import pr_numba as pr
imported = time.perf_counter()
import numpy as np
making = time.perf_counter()
n, d = map(int, sys.argv[1:])
A = np.random.default_rng(0).standard_normal((n, d))
y = abs(A.sum(axis=1))
made = time.perf_counter()
status = pr.solve(A, y).status
if status != "exact":
    sys.exit(f"the first solve ended as {status}")
answer = time.perf_counter() - began - (made - making)
print(json.dumps({"import": imported - began, "first answer": answer}))
"""


def startup_seconds(n: int, d: int) -> dict[str, dict[str, float]]:
    """Seconds to the "import" and to the "first answer", with a "cold" and then a "warm" cache."""
    with tempfile.TemporaryDirectory() as cache:

        def launch() -> dict[str, float]:
            command = [sys.executable, "-c", _SCRIPT, str(n), str(d)]
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            return dict(json.loads(subprocess.check_output(command, env=environment)))

        cold = launch()
        return {"cold": cold, "warm": sorted([launch() for _ in range(3)], key=_total)[1]}


def _total(seconds: dict[str, float]) -> float:
    return seconds["first answer"]
