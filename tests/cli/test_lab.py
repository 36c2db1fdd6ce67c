"""The detector's flags, the exit code of a wrong fit, and the hints."""

import numpy as np
import pytest

from benchmarks.helpers import lab
from pr_numba.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(A, y, *flags):
        np.savez("lab.npz", A=A, y=y)
        code = main(["solve", "lab.npz:A", "lab.npz:y", "-o", "x.npz", *flags])
        return code, "".join(capsys.readouterr())

    return run


def test_the_detector_is_fitted_saved_and_drawn(run):
    A, y, _, true = lab.camera(0, "background gain reference saturation", k=20)
    flags = ["--measured=intensity", "--reference", "--saturation=2500", "--background=fit"]
    assert run(A, y, *flags, "--gain=fit", "--plot=fit.svg")[0] == 0
    saved = dict(np.load("x.npz"))
    assert np.corrcoef(saved["gain"], true["gain"])[0, 1] > 0.98
    assert saved["reference"].shape == saved["background"].shape == saved["doubtful"].shape == (20,)
    np.save("gain.npy", true["gain"])
    assert run(A, y, *flags, "--gain=gain.npy")[0] == 0
    np.testing.assert_array_equal(np.load("x.npz")["gain"], true["gain"])


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("phases, intensities", "--measured intensity"),
        ("0/1 taken as real", "--field complex"),
        ("one Fourier magnitude", "local minimum"),
    ],
)
def test_wrong_units_and_local_minima_fail(run, kind, words):
    fit = lab.draw(kind, 0, 5)
    code, said = run(fit.A, fit.y, *["--field=real"] * (fit.keywords.get("field") == "real"))
    assert code == 1 and words in said


def test_a_small_model_error_is_named_but_usable(run):
    A, y, _, _ = lab.camera(0, "gain")
    code, said = run(A, y, "--measured=intensity")
    assert code == 0 and "--gain fit" in said


@pytest.mark.parametrize(("scale", "flag"), [(1, "--phases"), (180 / np.pi, "--phases-degrees")])
def test_forgotten_phases(run, scale, flag):
    A, y, _, _ = lab.camera(0, "", k=10)
    code, said = run(scale * np.angle(A), y, "--measured=intensity")
    assert code == 1 and f"use {flag}." in said and "--field" not in said


@pytest.mark.parametrize("k", [1, 10, 300])
def test_swapped_files(run, k):
    A, y, _, _ = lab.camera(0, "", k=k)
    for matrix, flags in ((A, []), (np.angle(A), ["--phases"])):
        code, said = run(y, matrix, "--measured=intensity", *flags)
        assert code and "the other way round" in said
