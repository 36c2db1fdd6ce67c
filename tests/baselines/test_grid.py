"""Every method from every start."""

import numpy as np
import pytest

import pr_numba as pr
from pr_numba.bench.trial import score
from pr_numba.problems import generate
from pr_numba.solvers.starts import STARTS


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("init", STARTS)
@pytest.mark.parametrize("method", pr.methods())
def test_recovery(method, init, field):
    instance = generate(400 if init == "random" else 160, 10, field=field)
    assert score(method, instance, init=init).reached


@pytest.mark.parametrize("method", ["wf", "amplitude-gd", "gauss-newton"])
def test_default_steps_hold_on_a_matrix_that_is_not_gaussian(method):
    A, y, x = generate(300, 10, matrix="binary")
    assert pr.relative_error(pr.solve(A, y, method=method, init=x + 0.05).x, x) < 1e-9


def test_gauss_newton_solves_the_linearised_intensities():
    A, y, x = generate(60, 6, field="complex")
    x0 = x + 0.1
    rows = (A @ x0).conj()[:, None] * A
    move = np.linalg.lstsq(2 * np.c_[rows.real, -rows.imag], y**2 - abs(A @ x0) ** 2)[0]
    found = pr.solve(A, y, method="gauss-newton", init=x0, max_iter=1).x
    assert pr.relative_error(found, x0 + move[:6] + 1j * move[6:]) < 1e-10


@pytest.mark.parametrize(
    ("method", "factor"),
    [("wf", lambda z, y: y**2 - abs(z) ** 2), ("amplitude-gd", lambda z, y: y / abs(z) - 1)],
)
def test_a_fixed_step_follows_the_gradient(method, factor):
    A, y, x = generate(60, 6, field="complex")
    A, y, x0 = A / np.sqrt(np.mean(abs(A) ** 2)), y / np.sqrt(np.mean(y**2)), x + 0.1
    expected = x0 + 0.05 * A.conj().T @ (A @ x0 * factor(A @ x0, y)) / 60
    found = pr.solve(A, y, method=method, init=x0, max_iter=1, step=0.05).x
    assert pr.relative_error(found, expected) < 1e-12
