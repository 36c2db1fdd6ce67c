import numpy as np
import pytest

import pr_numba as pr
from pr_numba.problems import generate
from pr_numba.sensing.dense import packed
from pr_numba.sensing.dense.matrix import Dense


@pytest.fixture(autouse=True)
def pack_small_matrices(monkeypatch):
    monkeypatch.setattr(packed, "_FEWEST_VALUES", 0)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize("shape", [(301, 1), (302, 7), (303, 16), (3001, 403)])
def test_a_packed_pass_agrees_with_numpy(shape, dtype):
    A, y, x = generate(*shape, field="complex" if "complex" in dtype else "real")
    A, x = A.astype(dtype), 2 * x
    twin = Dense(A).coarse(1)
    assert twin.pass_rounding == packed.ROUNDING
    z = A @ x
    expected = A.conj().T @ (y * np.sign(z) - z) / len(y)
    pull, _ = twin.bind(y[None]).pull(x[None])
    assert np.linalg.norm(pull[0] - expected) < 3 * packed.ROUNDING * np.linalg.norm(expected)


def test_entries_that_sixteen_bits_cannot_hold_stay_in_single_precision():
    A = generate(2000, 20).A
    spiked, faint = A.copy(), A * np.r_[0.1, np.ones(19)]
    spiked[-1, -1] = -7.5
    for twin in (Dense(spiked).coarse(1), Dense(faint).coarse(1), Dense(A).coarse(5)):
        assert twin.matrix.dtype == np.float32


@pytest.mark.parametrize("scale", [1.0, 1e-9, 1e100])
@pytest.mark.parametrize(
    ("field", "signal"), [("real",) * 2, ("complex",) * 2, ("complex", "real")]
)
def test_a_solve_on_packed_passes_reaches_double_precision(field, signal, scale):
    A, y, x = generate(3000, 450, field=signal, matrix=f"{field}-gaussian")
    result = pr.solve(A * scale, y * scale, field=signal)
    assert result.status == "exact"
    assert pr.relative_error(result.x, x) < 1e-9


@pytest.mark.parametrize("snr_db", [20, 50, 80, 130])
def test_packing_adds_nothing_to_noise(snr_db, monkeypatch):
    A, y, x = generate(3600, 450, snr_db=snr_db)
    ours = pr.solve(A, y)
    monkeypatch.setattr(packed, "_FEWEST_VALUES", np.inf)
    unpacked = pr.solve(A, y)
    assert ours.status == "stationary"
    assert pr.relative_error(ours.x, x) < 1.005 * pr.relative_error(unpacked.x, x)


def test_packing_does_not_hide_a_dependent_column():
    A, _, x = generate(3000, 450)
    A[:, 0] = (A[:, 1] + A[:, 2]) / 2**0.5
    with pytest.raises(pr.InputError, match="rank-deficient"):
        pr.solve(A, abs(A @ x))
