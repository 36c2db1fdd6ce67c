import tracemalloc


def peak_bytes(work):
    """The most that Python and NumPy hold at once during a call, above what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
