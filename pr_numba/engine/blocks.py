"""Cutting many signals into blocks, and giving the blocks to threads."""

import threading
from collections.abc import Callable
from concurrent import futures

from pr_numba.arrays import spans
from pr_numba.runtime.threads import stay_on_this_thread, thread_budget

# GEMM is at full speed by the first of these many signals, unless the matrix is small.
_SIGNALS_AT_ONCE = (96, 2048)
_VALUES_AT_ONCE = (1 << 17, 1 << 22)
_LEAST_FOR_A_THREAD = 64


def plan_blocks(n: int, count: int, may_share: bool) -> tuple[list[slice], int]:
    """Blocks of about equal size, and how many of them to solve at once."""
    size = min(max(_SIGNALS_AT_ONCE[0], _VALUES_AT_ONCE[0] // n), _SIGNALS_AT_ONCE[1])
    size = max(1, min(size, _VALUES_AT_ONCE[1] // n))
    threads = thread_budget() if may_share and min(size, count) >= _LEAST_FOR_A_THREAD else 1
    if count < threads * _LEAST_FOR_A_THREAD:
        threads = 1  # Each product is then shared out by rows.
    blocks = threads * -(-count // (threads * size))
    return spans(count, -(-count // blocks)), threads


def solve_blocks(
    solve: Callable[[slice], None], blocks: list[slice], threads: int, halt: Callable[[], None]
) -> None:
    """A block a thread also shares out the work between products, which tiles of rows cannot."""
    # Once the main script has ended, a pool takes no more work.
    if threads == 1 or not threading.main_thread().is_alive():
        for block in blocks:
            solve(block)
        return
    with futures.ThreadPoolExecutor(threads, "pr-numba-block", stay_on_this_thread) as pool:
        try:
            pending = [pool.submit(solve, block) for block in blocks]
            for future in futures.wait(pending, return_when=futures.FIRST_EXCEPTION).done:
                future.result()
        except BaseException:  # Ctrl-C included: the others end at their next iteration.
            halt()
            raise
