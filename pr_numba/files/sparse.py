"""Sparse matrices: Matrix Market, and the check that every sparse format needs."""

from typing import Any

import scipy.io
import scipy.sparse

from pr_numba.files.formats import Opener
from pr_numba.files.variables import require_room


def checked_sparse(content: Any, shape: tuple[int, ...]) -> Any:
    """Indices out of range would crash the first product."""
    require_room(shape[-1:], 16)
    matrix = scipy.sparse.csc_array(content, shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def read_matrix_market(opener: Opener) -> Any:
    with opener() as stream:
        stream.readline(1000)
        sizes = next(line for line in stream if line.strip() and not line.startswith(b"%")).split()
    require_room([int(size) for size in sizes[2:] or sizes], 64 if sizes[2:] else 16)
    with opener() as stream:
        matrix = scipy.io.mmread(stream)
    return checked_sparse(matrix, matrix.shape) if scipy.sparse.issparse(matrix) else matrix
