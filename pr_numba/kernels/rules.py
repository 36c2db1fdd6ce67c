"""What a pass does with each row: from `z = a·x` and `y`, the weight of that row in `Aᴴ(...)`.

The rule is chosen at run time, so every method, ours or a baseline, runs the same machine code.
"""

import math
from typing import Any

from pr_numba.arrays import Array
from pr_numba.runtime.jit import inline_kernel, kernel

# A rule's parameters are p0 to p5; s and t are two numbers that a row keeps between passes.
PLAIN = 0  # z, also kept in s
REAL_PART = 1  # Re z, also kept in s
WEIGHTED = 2  # y z, where y holds any real weights
SMOOTHED = 3  # z (sqrt((y² + p0 r) / (|z|² + p0 r)) − p1), r the row's squared norm
AMPLITUDE = 4  # y z/|z| − z
INCREMENT = 5  # the same at s + z, which becomes s
POSTERIOR = 6  # message passing; see _posterior
INTENSITY = 7  # (y² − |z|²) z
TRUNCATED = 8  # AMPLITUDE where |z| ≥ p0 y
REWEIGHTED = 9  # AMPLITUDE times |z| / (|z| + p0 y)
PERTURBED = 10  # SMOOTHED with y² for r
TRUNCATED_POISSON = 11  # (y² − |z|²) z / |z|² where p0 ≤ |z| ≤ p1 and |y² − |z|²| ≤ p2 |z|
REWEIGHTED_INTENSITY = 12  # INTENSITY over |y² − |z|²| + p0

# Stands in y for a measurement that is absent. Such a row pulls nowhere and has no misfit.
MISSING = -1.0
PARAMETERS = 6
# A pass sums the squared misfit (|z| − y)², then terms of the rule's own: unless it is
# POSTERIOR, the square and the size of y² − |z|².
SUMS = 4


@inline_kernel
def _phase_confidence(argument: float, is_complex: bool) -> float:
    """The posterior mean of the unknown sign, tanh(k), or of the phase, I1(2k) / I0(2k)."""
    if not is_complex:
        if argument > 18.0:
            return 1.0
        decay = math.exp(-2.0 * argument)
        return (1.0 - decay) / (1.0 + decay)
    k = 2.0 * argument
    if k > 8.0:  # The asymptotic series.
        inverse = 1.0 / k
        return 1.0 - inverse * (0.5 + inverse * (0.125 + inverse * (0.125 + inverse * 0.25)))
    # Gauss's continued fraction k / (2 + k² / (4 + ...)), unrolled to need one division.
    top, bottom = 20.0, 1.0
    for level in range(9, 0, -1):
        top, bottom = 2.0 * level * top + k * k * bottom, top
    return k * bottom / top


@inline_kernel
def _posterior(z: Any, y: float, s: Any, t: Any, p: tuple[float, ...]) -> tuple[Any, ...]:
    """Take the echo out of z, and pull the rest to its posterior mean given y.

    The last message is `scale s + gain t`: these factors depend on means over all rows, so they are
    applied one pass late.
    """
    gain, z_weight, echo, variance, damping, scale = p
    message = scale * s + gain * t
    belief = z_weight * z - echo * message
    size = math.sqrt(belief.real * belief.real + belief.imag * belief.imag)
    kept = message + damping * (belief - message) if damping > 0.0 else 0.0 * z
    if y < 0.0:
        return 0.0 * z, kept, 0.0 * z, (0.0, variance, 0.0, 0.0)
    confidence = _phase_confidence(y * size / variance, isinstance(z, complex))
    growth = y * confidence - size
    pull = belief * (growth / size if size > 0.0 else 0.0)
    gap = math.sqrt(z.real * z.real + z.imag * z.imag) - y
    spread = y * y * (1.0 - confidence * confidence)
    return pull, kept, pull, (gap * gap, spread, (size - y) ** 2, growth * size)


@inline_kernel
def _flow_factor(rule: int, p: tuple[float, ...], size: float, y: float, norm_sq: float) -> float:
    """What multiplies a z that is not zero."""
    if rule == SMOOTHED:
        floor = p[0] * norm_sq
        return math.sqrt((y * y + floor) / (size * size + floor)) - p[1]
    if rule == INTENSITY:
        return y * y - size * size
    if rule == REWEIGHTED_INTENSITY:
        change = y * y - size * size
        return change / (abs(change) + p[0])
    if rule == TRUNCATED_POISSON:
        change = y * y - size * size
        is_kept = p[0] <= size <= p[1] and abs(change) <= p[2] * size
        return change / (size * size) if is_kept else 0.0
    if rule == PERTURBED:
        floor = p[0] * y * y
        return math.sqrt((y * y + floor) / (size * size + floor)) - 1.0
    factor = (y - size) / size
    if rule == TRUNCATED:
        return factor if size >= p[0] * y else 0.0
    return factor * size / (size + p[0] * y) if rule == REWEIGHTED else factor


@inline_kernel
def weigh(
    rule: int, p: tuple[float, ...], z: Any, y: float, norm_sq: float, s: Any, t: Any
) -> tuple[Any, ...]:
    """One row's weight, its new s and t, and its terms of the sums."""
    if rule <= WEIGHTED:
        if rule == REAL_PART:
            z = z.real + 0.0 * z
        return (z * y if rule == WEIGHTED else z), z, t, (0.0, 0.0, 0.0, 0.0)
    if rule == POSTERIOR:
        return _posterior(z, y, s, t, p)
    if rule == INCREMENT:
        z = s = s + z
    if y < 0.0:
        return 0.0 * z, s, t, (0.0, 0.0, 0.0, 0.0)
    power = z.real * z.real + z.imag * z.imag
    size = math.sqrt(power)
    gap, change = y - size, y * y - power
    factor = _flow_factor(rule, p, size, y, norm_sq) if size > 0.0 else 0.0
    return z * factor, s, t, (gap * gap, change * change, abs(change), 0.0)


@inline_kernel
def parameters_of(params: Array, k: int) -> tuple[float, ...]:
    return params[k, 0], params[k, 1], params[k, 2], params[k, 3], params[k, 4], params[k, 5]


@inline_kernel
def added(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, ...]:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inline_kernel
def _increment_run(z: Array, y: Array, state: Array) -> float:
    """INCREMENT with no branch, so that it vectorises: most passes over many signals use it."""
    misfit = 0.0
    for j in range(len(z)):
        state[j, 0] = total = state[j, 0] + z[j]
        size = math.sqrt(total.real * total.real + total.imag * total.imag)
        gap = (y[j] - size) * (y[j] >= 0.0)
        z[j] = total * (gap / (size + 1e-300))
        misfit += gap * gap
    return misfit


@kernel
def weigh_rows(
    z: Array,
    first: int,
    rule: int,
    params: Array,
    y: Array,
    norms_sq: Array,
    state: Array,
    sums: Array,
) -> None:
    """Overwrite z, the products of k signals with the rows from `first` on, with their weights.

    `params` is (k, PARAMETERS), `y` (k, n), `norms_sq` (n,) and `state` (k, n, 2); the last three
    may be empty where the rule has no use for them. The rows' terms are added to `sums` (k, SUMS).
    """
    for k in range(z.shape[0]):
        if rule == INCREMENT:
            sums[k, 0] += _increment_run(z[k], y[k, first:], state[k, first:])
            continue
        if rule == WEIGHTED and not state.size:
            products, weights = z[k], y[k, first:]
            for j in range(len(products)):
                products[j] *= weights[j]
            continue
        p, totals = parameters_of(params, k), (0.0, 0.0, 0.0, 0.0)
        for j in range(z.shape[1]):
            i = first + j
            s = t = product = z[k, j] * 1.0
            if state.size:
                s, t = state[k, i, 0], state[k, i, 1]
            value = y[k, i] if y.size else 0.0
            norm_sq = norms_sq[i] if norms_sq.size else 0.0
            z[k, j], s, t, terms = weigh(rule, p, product, value, norm_sq, s, t)
            if state.size:
                state[k, i, 0], state[k, i, 1] = s, t
            totals = added(totals, terms)
        for term in range(SUMS):
            sums[k, term] += totals[term]
