"""The `pr-numba` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import pr_numba as pr


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pr-numba")
    solve = parser.add_subparsers(required=True).add_parser("solve")
    solve.add_argument("matrix")
    solve.add_argument("measurements")
    solve.add_argument("-o", "--output", type=Path, required=True)
    solve.add_argument("--method", default="auto")
    solve.add_argument("--measured", default="amplitude")
    solve.add_argument("--nan-policy", default="raise")
    solve.add_argument("--phases", action="store_true")
    given = parser.parse_args(arguments)

    import numpy as np

    from pr_numba.files.load import load
    from pr_numba.files.save import save_result

    try:
        A = np.exp(1j * load(given.matrix)) if given.phases else load(given.matrix)
        settings = {name: getattr(given, name) for name in ("method", "measured", "nan_policy")}
        result = pr.solve(A, load(given.measurements), **settings)
    except pr.InputError as error:
        print(f"pr-numba: error: {error}", file=sys.stderr)
        return 2
    save_result(given.output, result)
    print(result.message)
    return 0
