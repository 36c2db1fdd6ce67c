"""Yurtsever, Udell, Tropp and Cevher (2017), "Sketchy decisions"."""

from collections.abc import Iterator

import numpy as np

from pr_numba.arrays import Array, gaussian
from pr_numba.engine.plain_method import OpenProblem, PlainMethod
from pr_numba.sensing.lanczos import top_eigenvectors

_SKETCH_COLUMNS = 8
_LANCZOS_STEPS = 12


def sketchy_cgm(problem: OpenProblem, x: Array) -> Iterator[Array]:
    """SketchyCGM: conditional gradient on X = x xᴴ, held as a sketch. Converges sublinearly.

    The bound on the trace is taken in whitened coordinates, where it is known to be one.
    """
    sensing, d = problem.sensing, problem.shape[1]
    probes = gaussian(problem.rng, (d, min(d, _SKETCH_COLUMNS)), x.dtype)
    intensities = np.abs(problem.forward(x)) ** 2
    power = intensities.mean() or 1.0
    intensities, sketch = intensities / power, np.outer(x, x.conj() @ probes) / power
    while True:
        shortfall = problem.y**2 - intensities
        guess = sensing.whitener().colour(gaussian(problem.rng, (1, d), x.dtype))
        atom = top_eigenvectors(
            sensing, sensing.whitener(), shortfall[None], guess, 1, _LANCZOS_STEPS
        )[0, 0]
        towards = np.abs(problem.forward(atom)) ** 2 - intensities
        share = np.clip(towards @ shortfall / (towards @ towards or 1.0), 0.0, 1.0)
        intensities += share * towards
        sketch += share * (np.outer(atom, atom.conj() @ probes) - sketch)
        yield _top_factor(sketch, probes)


def _top_factor(sketch: Array, probes: Array) -> Array:
    """The best factor of rank one of the Nyström approximation."""
    values, vectors = np.linalg.eigh(probes.conj().T @ sketch)
    kept = values > 1e-12 * values[-1]
    if not kept.any():
        return np.zeros(len(sketch), sketch.dtype)
    left, sizes, _ = np.linalg.svd(sketch @ (vectors[:, kept] / np.sqrt(values[kept])), False)
    return left[:, 0] * sizes[0]


METHOD = PlainMethod(sketchy_cgm, whitens=True, max_iter=500)
