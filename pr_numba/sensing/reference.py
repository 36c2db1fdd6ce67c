"""A static field that adds to `A x`, as one more column of A."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from pr_numba.arrays import Array
from pr_numba.errors import InputError, UnsupportedError
from pr_numba.runtime.memory import require_memory
from pr_numba.sensing.base import Sensing, derived
from pr_numba.sensing.conditioning import mean_square, require_full_rank
from pr_numba.sensing.dense.matrix import Dense
from pr_numba.sensing.operators.linear import Operator


def reference_entry(sensing: Sensing) -> float:
    """The new column's entries, in the user's units: as large as the others."""
    return mean_square(sensing) ** 0.5 * sensing.scale


@derived
def with_reference(sensing: Sensing) -> Sensing:
    (n, d), entry = sensing.shape, mean_square(sensing) ** 0.5
    if sensing.kind == "Dask":
        raise UnsupportedError(
            "reference=True takes no Dask matrix; give A a column of ones instead"
        )
    wider: Sensing
    if isinstance(sensing, Dense):
        require_memory(
            sensing.matrix.nbytes, "a copy of A for the reference", "give A a column of ones"
        )
        wider = sensing.of_rows(np.c_[sensing.matrix, np.full(n, entry, sensing.matrix.dtype)])
    else:
        whole = sensing.with_signal(sensing.product_dtype)

        def forward(x: Array) -> Array:
            return whole.forward(x.reshape(1, -1)[:, :d])[0] + entry * x.ravel()[d]

        def adjoint(z: Array) -> Array:
            return np.append(whole.adjoint(z.reshape(1, -1))[0], entry * z.sum())

        operator = Operator(
            LinearOperator((n, d + 1), forward, adjoint, dtype=whole.signal_dtype), sensing.rounding
        )
        operator.scale *= sensing.scale
        wider = operator.with_signal(sensing.signal_dtype)
    try:
        require_full_rank(wider)
    except InputError:
        require_full_rank(sensing)
        raise InputError(
            "A's columns can already make a constant field, so a reference cannot be told from "
            "the signal; leave out reference=True (--reference)"
        ) from None
    return wider
