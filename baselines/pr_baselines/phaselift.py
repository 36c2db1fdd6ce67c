"""Candès, Strohmer and Voroninski (2013), "PhaseLift"."""

from typing import Any

import numpy as np

from pr_numba.arrays import Array, row_dots
from pr_numba.engine.plain_method import Iterates, OpenProblem, PlainMethod


def _nearest_of_trace_one(matrix: Array) -> tuple[Array, Array]:
    """The nearest positive semidefinite matrix of trace one, and its best factor of rank one."""
    values, vectors = np.linalg.eigh(matrix)
    shifts = (np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)
    factors = vectors * np.sqrt(np.maximum(values - shifts.max(), 0.0))
    return factors @ factors.conj().T, factors[:, -1]


def phaselift(problem: OpenProblem, x: Array) -> Iterates:
    """PhaseLift: convex in X = x xᴴ, at O(nd² + d³) a step. For d up to 128.

    Whitening fixes the trace that PhaseLift minimises, at one. What is left is least squares over
    a convex set, solved by accelerated projected gradient with restarts.
    """
    factor: Any = problem.sensing.whitener()
    target = problem.y**2
    W = problem.A @ factor.inverse.conj().T

    def measure(X: Array) -> Array:
        return row_dots(W @ X, W)

    def spread(values: Array) -> Array:
        gradient = W.conj().T @ (values[:, None] * W) / len(W)
        return gradient if x.dtype.kind == "c" else gradient.real

    u = factor.lower.conj().T @ x
    X = ahead = np.outer(u, u.conj()) / (np.vdot(u, u).real or 1.0)
    step, streak = 1.0, 0
    while True:
        gradient = spread(measure(ahead) - target)
        while True:
            new, u = _nearest_of_trace_one(ahead - step * gradient)
            move = new - ahead
            if not step * np.mean(measure(move) ** 2) > np.vdot(move, move).real:
                break
            step *= 0.7
        streak = 0 if np.vdot(move, new - X).real < 0 else streak + 1
        X, ahead = new, new + (new - X) * (streak / (streak + 3))
        yield (
            factor.inverse.conj().T @ u,
            float(np.linalg.norm(abs(W @ u) - problem.y)) / len(W) ** 0.5,
        )


METHOD = PlainMethod(phaselift, whitens=True, max_iter=5000, takes=("dense",), most_columns=128)
