"""What a user with no ground truth is told."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pr_numba as pr
from pr_numba.bench.trial import error_of
from pr_numba.problems import MATRICES, generate
from tests import naive


@given(
    d=st.integers(1, 12),
    ratio=st.integers(5, 8),
    field=st.sampled_from(["real", "complex"]),
    matrix=st.sampled_from([m for m in MATRICES if m not in ("binary", "signs")]),
    seed=st.integers(0, 1000),
)
def test_exact_means_right(d, ratio, field, matrix, seed):
    # Rows of two unit entries cannot tell which entry of x is the larger.
    assume((d, matrix) != (2, "phases"))
    instance = generate(ratio * d + 4, d, field=field, matrix=matrix, seed=seed)
    result = pr.solve(instance.A, instance.y, field=field)
    assert result.residual == pytest.approx(naive.residual(*instance[:2], result.x), abs=1e-12)
    assert result.status != "exact" or error_of(result.x, instance) < 1e-5


def test_long_rows_cannot_make_a_wrong_answer_exact():
    A, _, x = generate(80, 10)
    A[:10] *= 1e13
    y = abs(A @ x)
    wrong = np.linalg.solve(A[:10], y[:10])
    assert naive.residual(A, y, wrong) < 1e-11
    assert pr.solve(A, y, method="bwgd", init=wrong, max_iter=0).status != "exact"


@pytest.mark.parametrize("field", ["real", "complex"])
def test_intensities_passed_as_amplitudes(field):
    A, y, _ = generate(600, 50, field=field)
    assert "measured='intensity'" in pr.solve(A, y**2).message


@pytest.mark.parametrize("matrix", ["real-gaussian", "gaussian"])
def test_a_complex_signal_solved_as_real(matrix):
    A, y, _ = generate(600, 50, field="complex", matrix=matrix)
    assert "field='complex'" in pr.solve(A, y, field="real").message


@pytest.mark.parametrize("field", ["real", "complex"])
def test_plain_noise_raises_no_false_alarm(field):
    message = pr.solve(*generate(600, 50, field=field, snr_db=12)[:2]).message
    assert "looks like noise" in message
    assert "intensit" not in message and "field=" not in message


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_real_matrix_hides_conjugation(dtype):
    instance = generate(300, 30, field="complex", matrix="real-gaussian")
    result = pr.solve(instance.A.astype(dtype), instance.y, field="complex")
    assert error_of(result.x, instance) < 1e-9
    assert "conjugation" in result.message


def test_too_few_measurements_for_uniqueness():
    assert "too few" in pr.solve(*generate(30, 20, field="complex")[:2]).message
    assert "unique" in pr.solve(*generate(30, 20)[:2]).message
    assert "unique" not in pr.solve(*generate(39, 20)[:2]).message


@pytest.mark.parametrize(("field", "n"), [("real", 400), ("complex", 600)])
@pytest.mark.parametrize("snr_db", [12, 30])
def test_holdout_passes_a_noisy_fit(field, n, snr_db):
    A, y, x = generate(n, 60, field=field, snr_db=snr_db)
    result = pr.solve(A, y, holdout=0.1, history=True)
    assert "so the residual is noise" in result.message
    assert 0.7 < result.holdout_residual / result.residual < 2
    assert result.residual == pytest.approx(naive.residual(A, y, result.x))
    assert len(result.history) == result.n_iter + 1
    assert pr.relative_error(result.x, x) < 1.05 * pr.relative_error(pr.solve(A, y).x, x)


@pytest.mark.parametrize(("field", "n"), [("real", 260), ("complex", 480)])
def test_holdout_catches_a_local_minimum(field, n):
    A, y, x = generate(n, 200, field=field)
    result = pr.solve(A, y, method="bwgd", init="random", holdout=0.1)
    assert pr.relative_error(result.x, x) > 0.5
    assert "it is a local minimum" in result.message
    assert result.holdout_residual > 2 * result.residual


def test_holdout_on_many_signals_with_gaps():
    A, y, x = generate(200, 20, k=6)
    y[:, 0], y[::7, 1] = 0, np.nan
    result = pr.solve(A, y, holdout=0.2, nan_policy="omit")
    assert result.holdout_residual.max() < 1e-9
    assert pr.relative_error(result.x[:, 1:], x[:, 1:]).max() < 1e-9


@pytest.mark.parametrize("share", [-0.1, 1, 0.95, "half", True])
def test_a_bad_holdout_is_refused(share):
    with pytest.raises(pr.InputError, match="holdout"):
        pr.solve(*generate(100, 20)[:2], holdout=share)
