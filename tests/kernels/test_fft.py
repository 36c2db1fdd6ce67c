import numpy as np
import pytest

from pr_numba.kernels import fft


@pytest.mark.parametrize("shape", [(8, 8), (2, 3, 16, 32), (2, 128, 8), (256, 512)])
@pytest.mark.parametrize("is_inverse", [False, True])
def test_against_numpy(shape, is_inverse):
    waves = (
        np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    )
    expected = (np.fft.ifft2 if is_inverse else np.fft.fft2)(waves.astype(complex), norm="ortho")
    assert fft.takes(waves)
    fft.fft2_in_place(waves, is_inverse)
    assert np.linalg.norm(waves - expected) < 3e-7 * np.linalg.norm(expected)


@pytest.mark.parametrize(("shape", "dtype"), [((1, 64), "c8"), ((24, 16), "c8"), ((8, 8), "c16")])
def test_other_transforms_are_left_to_scipy(shape, dtype):
    assert not fft.takes(np.zeros(shape, dtype))
