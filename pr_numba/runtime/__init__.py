"""The host: threads, BLAS, memory limits, the compiler and its cache."""
