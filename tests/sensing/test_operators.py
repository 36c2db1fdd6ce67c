import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pr_numba as pr
from pr_numba.api.preparation import as_sensing
from pr_numba.arrays import gaussian
from pr_numba.problems import generate
from pr_numba.sensing.operators.linear import Operator
from pr_numba.solvers.starts import STARTS
from tests.memory import peak_bytes


def sparse(field):
    A = generate(640, 32, field=field).A
    return scipy.sparse.coo_matrix(A * (np.random.default_rng(0).random(A.shape) < 0.4))


KINDS = {
    "sparse": lambda: sparse("real"),
    "complex sparse": lambda: sparse("complex"),
    "operator": lambda: aslinearoperator(generate(640, 32).A),
    "large operator": lambda: aslinearoperator(generate(640, 32, field="complex").A),
    "pylops": lambda: pylops.MatrixMult(generate(640, 32, field="complex").A, dtype=complex),
    "masks": lambda: pr.CodedDiffraction.octanary(32, 20),
    "image masks": lambda: pr.CodedDiffraction.octanary((4, 8), 20),
}


@pytest.fixture(params=KINDS)
def A(request, monkeypatch):
    if request.param == "large operator":
        monkeypatch.setattr(Operator, "most_to_factor", 8)
    return KINDS[request.param]()


def signal(A, dtype=None, k=()):
    return gaussian(np.random.default_rng(1), (A.shape[1], *k), dtype or A.dtype)


def as_array(A):
    return np.column_stack([A @ column for column in np.eye(A.shape[1], dtype=A.dtype)])


@pytest.mark.parametrize("method", ["auto", "bwgd-ds"])
@pytest.mark.parametrize("init", STARTS)
def test_every_start_with_every_kind(A, init, method):
    x = signal(A)
    assert pr.relative_error(pr.solve(A, abs(A @ x), method=method, init=init).x, x) < 1e-9


@pytest.mark.parametrize("method", ["bwgd", "bwgd-ds", "fienup"])
def test_the_iterates_are_those_of_the_dense_matrix(A, method):
    if method == "bwgd-ds" and Operator.most_to_factor < A.shape[1]:
        method = "bwgd"  # The whitened row norms are then estimates.
    x = signal(A)
    settings = {"method": method, "init": x + 0.5, "max_iter": 2}
    found, dense = (pr.solve(form, abs(A @ x), **settings).x for form in (A, as_array(A)))
    assert pr.relative_error(found, dense) < 1e-8


@pytest.mark.parametrize("method", ["auto", "bwgd"])
def test_the_other_field_many_signals_and_gaps(A, method):
    field = "real" if A.dtype == complex else "complex"
    x = signal(A, complex if field == "complex" else float, (6,))
    y = abs(as_array(A) @ x)
    y[::9, 1] = np.nan
    found = pr.solve(pr.prepare(A), y, field=field, nan_policy="omit", method=method).x
    assert np.minimum(pr.relative_error(found, x), pr.relative_error(found.conj(), x)).max() < 1e-9


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_scaling_only_scales_the_answer(A, scale):
    x = signal(A)
    scaled = pr.CodedDiffraction(A.masks * scale) if hasattr(A, "masks") else A * scale
    assert pr.relative_error(pr.solve(scaled, abs(A @ x)).x * scale, x) < 1e-9


def test_a_method_that_needs_entries_says_so(A):
    with pytest.raises(pr.InputError, match=r"'gauss-newton' cannot take (sparse|operator) input"):
        pr.solve(A, np.ones(A.shape[0]), method="gauss-newton")


@pytest.mark.parametrize("matrix", ["uneven-rows", "ill-conditioned"])
def test_awkward_sparse_matrices(matrix):
    A, y, x = generate(200, 50, matrix=matrix)
    assert pr.relative_error(pr.solve(scipy.sparse.csr_array(A), y).x, x) < 1e-6


def test_coded_diffraction_is_the_masked_transform():
    A = pr.CodedDiffraction.octanary((6, 5), 3)
    x, W = signal(A), pr.whiten(as_array(A))[0]
    assert np.allclose(A @ x, np.fft.fft2(A.masks * x.reshape(6, 5), norm="ortho").ravel())
    assert np.allclose(A.H @ (A @ x), as_array(A).conj().T @ (A @ x))
    assert np.allclose(as_sensing(A).leverages(), np.sum(abs(W) ** 2, axis=1))


def test_an_image_in_memory_of_order_n():
    A = pr.CodedDiffraction.octanary((128, 128), 6)
    x = signal(A)
    patterns = abs(A @ x).reshape(A.masks.shape)
    assert pr.relative_error(pr.solve(A, patterns).x, x) < 1e-9
    assert peak_bytes(lambda: pr.solve(A, patterns)) < 16 * 16 * A.shape[0]


M = generate(60, 6, field="complex").A


@pytest.mark.parametrize(
    ("products", "complaint"),
    [
        ((M.dot, None), "no rmatvec"),
        ((M.dot, M.T.dot), "not the adjoint"),
        ((M.dot, (1.001 * M.conj().T).dot), "not the adjoint"),
        ((M[1:].dot, M.conj().T.dot), "shape"),
        ((lambda x: M @ x * np.nan, M.conj().T.dot), "NaN"),
    ],
)
def test_a_faulty_operator_is_refused(products, complaint):
    with pytest.raises(pr.InputError, match=complaint):
        pr.solve(LinearOperator(M.shape, *products, dtype=complex), np.ones(60))


@pytest.mark.parametrize("most_to_factor", [2, 100])
def test_a_rank_deficient_operator_is_refused(most_to_factor, monkeypatch):
    monkeypatch.setattr(Operator, "most_to_factor", most_to_factor)
    with pytest.raises(pr.InputError, match="rank-deficient"):
        pr.solve(aslinearoperator(np.c_[M, M[:, 0]]), np.ones(60))
