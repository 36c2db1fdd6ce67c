import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pylops
import pytest

import pr_numba as pr

A, Y, X = pr.problems.generate(200, 10)
MASKED = np.ma.masked_equal(np.where(np.arange(200) % 10, Y, 65535), 65535)
PAIR = np.ma.column_stack([MASKED, MASKED])


@pytest.mark.parametrize(
    "y",
    [
        da.ma.masked_equal(da.from_array(MASKED.data, 70), 65535),
        da.ma.masked_equal(da.from_array(PAIR.data, (70, 1)), 65535),
        list(PAIR),
        list(MASKED),
        pd.Series(MASKED.filled(np.nan)).convert_dtypes(),
        pd.DataFrame(PAIR.filled(np.nan)).convert_dtypes(),
    ],
)
def test_gaps_stay_gaps(y):
    with pytest.raises(pr.InputError, match="NaN"):
        pr.solve(A, y)
    assert pr.relative_error(pr.solve(A, y, nan_policy="omit").x.reshape(10, -1)[:, 0], X) < 1e-9


def test_patterns_in_any_container(tmp_path):
    operator = pr.CodedDiffraction.octanary(10, 12)
    patterns = abs(operator @ X).reshape(12, 10)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["y"] = patterns
        for y in (patterns.tolist(), pd.DataFrame(patterns), file["y"], da.from_array(patterns)):
            assert pr.relative_error(pr.solve(operator, y).x, X) < 1e-9


def test_an_array_that_will_not_convert_gets_the_cure():
    class OnAGpu:
        def __array__(self, *_, **__):
            raise TypeError("implicit conversion is not allowed")

    with pytest.raises(pr.InputError, match=r"not allowed.*\.cpu\(\)"):
        pr.solve(OnAGpu(), Y)


def test_the_real_fft_of_pylops():
    masks = np.random.default_rng(0).standard_normal((12, 10))
    fft = pylops.signalprocessing.FFT(10, real=True, dtype="float64")
    operator = pylops.VStack([fft @ pylops.Diagonal(mask) for mask in masks])
    assert pr.relative_error(pr.solve(operator, abs(operator @ X), field="real").x, X) < 1e-9
