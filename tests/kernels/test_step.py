import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pr_numba as pr
from benchmarks.helpers.step_rivals import numpy_step, read_once, step_inputs
from pr_numba.arrays import real_view
from tests import naive

DTYPES = ["float64", "complex128", "float32", "complex64"]


def assert_matches_naive(step, n, d, dtype, eps=0.1):
    W, y, r, u, _ = step_inputs(n, d, dtype)
    found = step(W, y, r, u, eps)
    wide = [a.astype(np.result_type(a, float)) for a in (W, y, r, u)]
    expected = naive.step(*wide, eps)
    assert found.dtype == dtype
    tolerance = 1e-12 if dtype in DTYPES[:2] else 2e-5
    assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("dtype", DTYPES)
@given(n=st.integers(1, 70), d=st.integers(1, 40), eps=st.sampled_from([0.0, 1e-9, 0.3, 5.0]))
def test_every_remainder_of_rows_and_columns(dtype, n, d, eps):
    assert_matches_naive(pr.kernels.bwgd_ds_step, n, d, dtype, eps)


@pytest.mark.parametrize("dtype", DTYPES)
def test_on_several_threads(dtype):
    assert_matches_naive(pr.kernels.bwgd_ds_step, 3001, 251, dtype)


@numba.njit
def users_kernel(W, y, r, u, eps):
    return pr.kernels.bwgd_ds_step(W, y, r, u, eps)


@pytest.mark.parametrize(("n", "d"), [(50, 7), (3001, 251)])
def test_inside_a_users_njit_function(n, d):
    assert_matches_naive(users_kernel, n, d, "float64")


def test_the_benchmarks_rivals_do_the_work_that_they_claim():
    assert_matches_naive(numpy_step, 50, 7, "complex128")
    values = real_view(step_inputs(301, 203, "float64")[0]).ravel()
    assert read_once(values) == pytest.approx(values.sum())


def test_a_zero_row_adds_nothing_without_smoothing():
    W, y, r, u, _ = step_inputs(20, 3, "float64")
    W[4], r[4] = 0, 0
    keep = np.arange(20) != 4
    expected = naive.step(W[keep], y[keep], r[keep], u, 0.0) * 19 / 20
    np.testing.assert_allclose(pr.kernels.bwgd_ds_step(W, y, r, u, 0.0), expected)


def test_a_real_matrix_with_a_complex_iterate_in_fortran_order():
    W, y, r, u, eps = step_inputs(20, 3, "float64")
    found = pr.kernels.bwgd_ds_step(np.asfortranarray(W), y, r, u * (1 + 2j), eps)
    np.testing.assert_allclose(found, naive.step(W, y, r, u * (1 + 2j), eps))


@pytest.mark.parametrize("step", [pr.kernels.bwgd_ds_step, users_kernel])
def test_wrong_shapes_never_reach_unchecked_memory(step):
    W, y, r, u, eps = step_inputs(20, 3, "float64")
    with pytest.raises(ValueError, match="shape"):
        step(W, y[:-1], r, u, eps)
