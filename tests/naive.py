"""Plain NumPy references, written straight from the formulas."""

import numpy as np
from scipy.linalg import solve_triangular


def whiten(A):
    L = np.linalg.cholesky(A.conj().T @ A / len(A))
    return solve_triangular(L, A.conj().T, lower=True).conj().T, L


def step(W, y, r, u, eps):
    z = W @ u
    weight = np.sqrt((y**2 + eps * r) / (abs(z) ** 2 + eps * r))
    return (eps * u + W.conj().T @ (z * weight) / len(y)) / (1 + eps)


def bwgd_ds(A, y, x0, count, rule, eps=1.0):
    """The iterates after x0, with eps = rule(misfits, u, L / scale) kept from rising."""
    W, L = whiten(A)
    scale = np.sqrt(np.mean(y**2))
    y, u, r = y / scale, L.conj().T @ x0 / scale, np.sum(abs(W) ** 2, axis=1)
    for _ in range(count):
        eps = min(eps, rule(abs(W @ u) - y, u, L / scale))
        u = step(W, y, r, u, eps)
        yield np.linalg.solve(L.conj().T, u) * scale


def spectral_start(A, weights):
    W, L = whiten(A)
    top = np.linalg.eigh(W.conj().T @ (weights[:, None] * W))[1][:, -1]
    return np.linalg.solve(L.conj().T, top)


def least_squares(A, y, x, count=400):
    """Alternating projections: the amplitude least-squares fit nearest to x."""
    inverse = np.linalg.pinv(A)
    for _ in range(count):
        x = inverse @ (y * np.sign(A @ x))
    return x


def residual(A, y, x):
    present = ~np.isnan(y)
    return np.linalg.norm((abs(A @ x) - y)[present]) / np.linalg.norm(y[present])


def median_correlation(A, intensities, x):
    predicted = abs(A @ x) ** 2
    pairs = zip(predicted.T, intensities.T, strict=True)
    return np.median([np.corrcoef(a, b)[0, 1] for a, b in pairs])
