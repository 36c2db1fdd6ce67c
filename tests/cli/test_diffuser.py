import numpy as np
import scipy.io

from pr_numba.cli import main
from tests import naive


def test_the_command_calibrates_the_measured_diffuser(diffuser_file, tmp_path):
    files = [f"{diffuser_file}:A", f"{diffuser_file}:B", "-o", str(tmp_path / "out.npz")]
    flags = ["--phases", "--measured", "intensity", "--nan-policy", "omit"]
    assert main(["solve", *files, *flags]) == 0
    data, saved = scipy.io.loadmat(diffuser_file), np.load(tmp_path / "out.npz")
    assert {"x", "status", "residual", "n_iter", "format_version"} <= set(saved)
    assert set(saved["status"]) == {"stationary"}
    A, B = np.exp(1j * data["A"][1:-1]), data["B"][1:-1]
    assert naive.median_correlation(A, B, saved["x"]) >= 0.970
