"""The matrix A, however it is stored."""
