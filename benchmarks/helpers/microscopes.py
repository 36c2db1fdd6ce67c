"""Imaging problems, and the alternating projections that a microscopist would write."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import pr_numba as pr

Array = Any


class Image(NamedTuple):
    built_in: Any
    own: LinearOperator
    overlap: Array  # The diagonal of the Gram matrix.
    flat: Array
    y: Array
    x: Array
    products: list[int]  # How many the user's own operator has made.


def natural_object(rng: np.random.Generator, side: int) -> Array:
    """With detail at every scale, in its amplitude and in its phase."""

    def texture() -> Array:
        layers = (
            width * gaussian_filter(rng.standard_normal((side, side)), width, mode="wrap")
            for width in (1, 3, 9)
        )
        return (total := sum(layers)) / np.std(total)

    return (1 + 0.15 * texture()) * np.exp(0.5j * texture())


def _operator(
    shape: tuple[int, int], forward: Callable[..., Array], adjoint: Callable[..., Array]
) -> tuple[Any, list[int]]:
    count = [0]

    def counted(product: Callable[..., Array]) -> Callable[..., Array]:
        def call(vector: Array) -> Array:
            count[0] += 1
            return product(vector).ravel()

        return call

    return LinearOperator(shape, counted(forward), counted(adjoint), dtype=complex), count


def draw(kind: str, side: int, photons: float | None, seed: int) -> Image:
    """A scan by a probe a quarter as wide; or four planes of defocus, with x the spectrum."""
    rng = np.random.default_rng([seed, 0x1A6E])
    image, fft = natural_object(rng, side), {"norm": "ortho"}
    if kind == "ptychography":
        width = side // 4
        radius = np.hypot(*np.indices((width, width)) - width / 2) / width
        probe = np.exp(-((radius / 0.3) ** 2) + 20j * radius**2)
        corners = np.indices((16, 16)).reshape(2, -1).T * side // 16 + rng.integers(-2, 3, (256, 2))
        pixels = np.ravel_multi_index(
            tuple(corners.T[..., None] + np.indices(probe.shape).reshape(2, 1, -1)),
            image.shape,
            "wrap",
        ).ravel()

        def spread(values: Array) -> Array:
            return np.bincount(pixels, values.real.ravel()) + 1j * np.bincount(
                pixels, values.imag.ravel()
            )

        built_in: Any = pr.Ptychography(probe, corners, image.shape)
        own, count = _operator(
            built_in.shape,
            lambda x: scipy.fft.fft2(probe * x.ravel()[pixels].reshape(-1, width, width), **fft),
            lambda z: spread(probe.conj() * scipy.fft.ifft2(z.reshape(-1, width, width), **fft)),
        )
        x, flat, overlap = (
            image,
            np.ones(side * side),
            spread(np.tile(abs(probe) ** 2, (256, 1))).real,
        )
    else:
        frequency = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(side)]))
        masks = np.exp(1j * np.array([0, 30, 100, 300])[:, None, None] * frequency**2)
        built_in = pr.CodedDiffraction(masks)
        own, count = _operator(
            built_in.shape,
            lambda x: scipy.fft.fft2(masks * x.reshape(side, side), **fft),
            lambda z: np.sum(masks.conj() * scipy.fft.ifft2(z.reshape(masks.shape), **fft), axis=0),
        )
        x, flat, overlap = scipy.fft.ifft2(image, **fft), side * np.eye(1, side * side)[0], 4.0
    y = abs(own @ x.ravel())
    if photons:
        y = np.sqrt(rng.poisson(y**2 * (photons / np.mean(y**2))) * (np.mean(y**2) / photons))
    return Image(built_in, own, overlap, flat, y, x.ravel(), count)


def projections(image: Image, momentum: float = 0.9) -> Iterator[float]:
    """The residual before each step, from a flat object."""
    x = last = image.flat + 0j
    while True:
        size = abs(z := image.own @ x)
        yield float(np.linalg.norm(size - image.y) / np.linalg.norm(image.y))
        projected = (
            image.own.rmatvec(z * (image.y / (size + 1e-300)) + image.y * (size == 0))
            / image.overlap
        )
        x, last = projected + momentum * (projected - last), projected


def unseen_plane_errors(stack: Array, seeds: Iterable[int]) -> list[float]:
    """Fit a pupil to ten measured planes through a bead's focus, and predict three more."""
    pixel, step, wavelength, aperture, side = 130.0, 300.0, 520.0, 0.85, 32  # Lengths in nm.
    frames = stack[6:19, 112:144, 115:147] - np.median(stack)
    light = np.fft.ifftshift(frames, axes=(1, 2)).reshape(len(frames), -1)
    radius = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(side, pixel)])).ravel()
    inside = radius <= aperture / wavelength
    waves = np.fft.ifft2(np.eye(side**2)[inside].reshape(-1, side, side), norm="ortho")
    depth = step * np.arange(-6, 7)[:, None, None]
    axial = np.sqrt(wavelength**-2 - radius[inside] ** 2)
    planes = waves.reshape(-1, side**2).T * np.exp(2j * np.pi * depth * axial)
    unseen = np.arange(len(frames)) % 4 == 1
    A, target = np.vstack(planes[~unseen]), np.sqrt(np.maximum(light[unseen], 0))
    fits = (pr.solve(A, light[~unseen].ravel(), measured="intensity", seed=s).x for s in seeds)
    return [
        float(np.linalg.norm(abs(planes[unseen] @ x) - target) / np.linalg.norm(target))
        for x in fits
    ]
