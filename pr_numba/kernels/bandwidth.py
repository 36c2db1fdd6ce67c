"""One read of a matrix and nothing else: the limit that the step is measured against."""

from numba import prange

from pr_numba.arrays import Array
from pr_numba.kernels.jit import parallel_kernel

_STREAMS = 4
_RUN = 4096


@parallel_kernel
def read_once(values: Array) -> float:
    """The sum of a flat array, read as distant streams, which is quicker than BLAS reads it."""
    runs = len(values) // (_STREAMS * _RUN)
    stride = runs * _RUN
    total = 0.0
    for run in prange(runs):
        first = run * _RUN
        a, b = values[first : first + _RUN], values[first + stride : first + stride + _RUN]
        c, d = values[first + 2 * stride :], values[first + 3 * stride :]
        part = values[0] - values[0]
        for j in range(_RUN):
            part += a[j] + b[j] + c[j] + d[j]
        total += part
    for value in values[_STREAMS * stride :]:
        total += value
    return total
