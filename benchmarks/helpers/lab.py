"""Problems that labs have: patterns on which fits go wrong, and the noise of a camera."""

from typing import Any, NamedTuple

import numpy as np

Array = Any


class Fit(NamedTuple):
    """What a user passes, rightly or not, and the truths that would count as right."""

    A: Array
    y: Array
    keywords: dict[str, Any]
    truths: list[Array]


def _complex(rng: np.random.Generator, *shape: int) -> Array:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def _spectrogram(rng: np.random.Generator) -> tuple[Array, Array]:
    length, width, t = 128, 16, np.arange(128)
    frame = np.fft.rfft(np.diag(np.hanning(width + 1)[:-1]), axis=0)
    padded = np.pad(frame, [(0, 0), (0, length - width)])
    A = np.vstack([np.roll(padded, start, axis=1) for start in range(0, length, width // 4)])
    tones = sum(
        np.sin(k * (0.6 * t + 2 * np.sin(t / 15)) + rng.uniform(0, 6)) / k for k in (1, 2, 3)
    )
    return A, tones * (1.2 + np.sin(t / 9)) + 0.02 * rng.standard_normal(length)


def draw(kind: str, seed: int, signals: int = 1) -> Fit:
    """With no noise. Spectrograms and Fourier magnitudes come one at a time."""
    rng, d = np.random.default_rng([seed, 0x1AB]), 32
    x, keywords = _complex(rng, d, signals), {"field": "complex"}
    if kind == "spectrogram":
        A, signal = _spectrogram(rng)
        return Fit(A, abs(A @ signal)[:, None], {"field": "real"}, [signal[:, None]])
    if kind == "one Fourier magnitude":
        line, image = np.fft.fft(np.eye(20))[:, :10], rng.random((100, 1))
        A = np.kron(line, line)
        return Fit(A, abs(A @ image), {"field": "real"}, [image, image[::-1]])
    if kind == "phase stepping":
        A = np.vstack([np.where(np.eye(d), np.exp(2j * np.pi * s / 8), 1) for s in range(8)])
    elif kind.startswith("0/1"):
        A = 1.0 * (rng.random(((4 if "4d" in kind else 6) * d, d)) < 0.5)
    elif kind.startswith("real"):
        A, x, keywords = rng.standard_normal((6 * d, d)), x.real, {}
    else:
        A = np.exp(2j * np.pi * rng.random((8 * d, d)))
    y = abs(A @ x) ** (2 if "intensities" in kind else 1)
    return Fit(A, y, {} if "taken as real" in kind else keywords, [x, x.conj()])


def camera(seed: int, effects: str, k: int = 60) -> tuple[Array, Array, Array, dict[str, Any]]:
    """A, counts and x at d = 32, n = 256 and 1000 counts; and each named effect's true value."""
    rng = np.random.default_rng([seed, 0xCA7])
    A, x = np.exp(2j * np.pi * rng.random((256, 32))), _complex(rng, 32, k) * (1000 / 64) ** 0.5
    gain = 1 + 0.2 * rng.standard_normal(256).clip(-3, 3)
    every = {
        "background": 300 * rng.uniform(0.8, 1.2, k),
        "gain": gain / gain.mean(),
        "reference": 10 * _complex(rng, k),
        "saturation": 2500,
    }
    true = {name: value for name, value in every.items() if name in effects}
    light = np.reshape(true.get("gain", 1), (-1, 1)) * abs(A @ x + true.get("reference", 0)) ** 2
    return (
        A,
        np.minimum(rng.poisson(light + true.get("background", 0)), true.get("saturation", 10**9)),
        x,
        true,
    )


def with_noise(fit: Fit, noise: str, photons: float, seed: int) -> Fit:
    """Mixed noise adds a camera's read noise, of two counts."""
    rng, power = np.random.default_rng([seed, 0xCA3]), np.mean(fit.y**2) / photons
    if noise == "gaussian":
        return fit._replace(y=np.maximum(fit.y + rng.normal(0, power**0.5 / 2, fit.y.shape), 0))
    counts = rng.poisson(fit.y**2 / power) + rng.normal(0, 2 * (noise == "mixed"), fit.y.shape)
    return fit._replace(y=np.sqrt(power * np.maximum(counts, 0)))
