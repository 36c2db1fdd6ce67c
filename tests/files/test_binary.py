import io
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import pr_numba as pr

VALUES = np.arange(24).reshape(4, 3, 2) * (1 + 0.5j)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            stored = np.empty(values.T.shape, [("real", float), ("imag", float)])
            stored["real"], stored["imag"] = values.T.real, values.T.imag
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {
    "a.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "v5.mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "v7.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v73.mat": save_v73,
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_variables_are_read_by_name_and_listed(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path, A=VALUES)
    np.testing.assert_array_equal(pr.load(path), VALUES)
    WRITERS[name](path, A=VALUES, B=VALUES[:, 0])
    np.testing.assert_array_equal(pr.load(f"{path}:B"), VALUES[:, 0])
    np.testing.assert_array_equal(pr.load(path, "A"), VALUES)
    for argument in (path, f"{path}:C"):
        with pytest.raises(pr.InputError, match=r"(?s)A +\(4, 3, 2\).*B +\(4, 2\)"):
            pr.load(argument)


@pytest.mark.parametrize("name", [*WRITERS, "a.npy"])
def test_truncated_files_are_refused(name, tmp_path):
    path = tmp_path / name
    WRITERS.get(name, lambda path, A: np.save(path, A))(path, A=VALUES)
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 9, 25).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(pr.InputError, match=name):
            pr.load(path)


@pytest.mark.parametrize(
    "content", [VALUES, {"inner": VALUES.real}, scipy.sparse.eye_array(3, format="csc")]
)
def test_no_damaged_byte_crashes_the_matlab_reader(content, tmp_path):
    path, refused = tmp_path / "a.mat", 0
    scipy.io.savemat(path, {"A": content})
    whole = path.read_bytes()
    for place in range(124, min(len(whole), 300)):
        for value in (0, 8, 14, 255):
            path.write_bytes(whole[:place] + bytes([value]) + whole[place + 1 :])
            try:
                pr.load(path)
            except pr.InputError:
                refused += 1
    assert refused > 50


def test_structs_and_sparse_matrices(tmp_path):
    path, sparse = tmp_path / "a.mat", scipy.sparse.eye_array(4, 3, format="csc")
    scipy.io.savemat(path, {"run": {"A": VALUES, "note": "dark"}, "S": sparse, "word": "x"})
    np.testing.assert_array_equal(pr.load(f"{path}:run.A"), VALUES)
    np.testing.assert_array_equal(pr.load(path, "S").toarray(), sparse.toarray())
    for variable, complaint in (("run", "run.A"), ("word", "char"), ("run.note", "not numbers")):
        with pytest.raises(pr.InputError, match=complaint):
            pr.load(path, variable)


def test_sparse_v73(tmp_path):
    sparse = scipy.sparse.eye_array(4, 3, format="csc")
    with h5py.File(tmp_path / "a.mat", "w") as file:
        group = file.create_group("S")
        group.update(data=sparse.data, ir=sparse.indices, jc=sparse.indptr)
        group.attrs.update(MATLAB_sparse=4, MATLAB_class=np.bytes_("double"))
    np.testing.assert_array_equal(pr.load(tmp_path / "a.mat").toarray(), sparse.toarray())


def test_headers_that_declare_more_than_memory(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("A", (10**7, 10**7), float, chunks=(8, 8))
    for name in ("a.npy", "a.npz", "a.h5"):
        with pytest.raises(pr.InputError, match=r"declares.*memory"):
            pr.load(tmp_path / name)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Touches(tmp_path / "touched")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", A=objects)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "a.npz", "b.npy"):
        with pytest.raises(pr.InputError, match="pickle"):
            pr.load(tmp_path / name)
    assert not (tmp_path / "touched").exists()
