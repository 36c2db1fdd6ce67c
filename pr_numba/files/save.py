"""Results on disk."""

from pathlib import Path

import numpy as np

from pr_numba.result import Result

FORMAT_VERSION = 1


def save_result(path: Path, result: Result) -> None:
    np.savez(
        path,
        x=result.x,
        status=np.asarray(result.status).astype(str),
        residual=result.residual,
        n_iter=result.n_iter,
        format_version=FORMAT_VERSION,
    )
