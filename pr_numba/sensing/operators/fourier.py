"""Coded diffraction as the solvers see it: a mask at a time, while its transform is in cache."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from pr_numba.arrays import Array
from pr_numba.checks import rounding_of
from pr_numba.kernels.rules import SUMS, weigh_rows
from pr_numba.runtime.blas import for_each, share_out, thread_count
from pr_numba.sensing.base import lazy, require_used_columns
from pr_numba.sensing.operators.coded_diffraction import CodedDiffraction
from pr_numba.sensing.operators.linear import Operator, extreme_scale
from pr_numba.sensing.whitening.factor import Diagonal


class Fourier(Operator):
    def __init__(self, operator: CodedDiffraction) -> None:
        self._describe(operator)
        self.scale = extreme_scale(float(np.abs(operator.masks).max()))
        self.masks = operator.masks if self.scale == 1 else operator.masks / self.scale
        self.column_power = self._squares().sum(axis=0) / self.shape[0]
        require_used_columns(self.column_power)

    def _squares(self) -> Array:
        masks = self.masks.reshape(len(self.masks), -1)
        return np.square(masks.real, dtype=float) + np.square(masks.imag, dtype=float)

    @property
    def factor_cost(self) -> float:
        return 0.0

    def make_whitener(self) -> Diagonal:
        return Diagonal(self.column_power, is_exact=True)

    def make_leverages(self) -> Array:
        return (self._squares() / self.column_power).mean(axis=1).repeat(self.shape[1])

    def require_full_rank(self) -> None:
        """A diagonal Gram matrix with no zero column has it."""

    @lazy
    def _single_twin(self) -> Fourier:
        twin = copy.copy(self)
        twin.masks = self.masks.astype(np.complex64, copy=False)
        twin.pass_rounding = 2 * rounding_of(twin.masks.dtype)
        return twin

    @property
    def single(self) -> Fourier:
        return self._single_twin

    @property
    def factored(self) -> Fourier:
        return self._single_twin

    @lazy
    def _conjugates(self) -> Array:
        return self.masks.conj()

    def _work(self, signals: int) -> tuple[range, int]:
        return range(len(self.masks)), thread_count(400.0 * signals * self.shape[0])

    def _transform(self, images: Array, mask: int) -> Array:
        axes = range(1, images.ndim)
        waves = scipy.fft.fftn(images * self.masks[mask], axes=axes, norm="ortho", overwrite_x=True)
        return np.ascontiguousarray(waves).reshape(len(images), -1)

    def _transform_back(self, z: Array, mask: int) -> Any:
        """Overwrites z."""
        waves = z.reshape(len(z), *self.masks.shape[1:])
        waves = scipy.fft.ifftn(waves, axes=range(1, waves.ndim), norm="ortho", overwrite_x=True)
        waves *= self._conjugates[mask]
        return waves.reshape(len(z), -1)

    def forward(self, x: Array) -> Array:
        images = x.reshape(len(x), *self.masks.shape[1:])
        z = np.empty((len(x), len(self.masks), self.shape[1]), complex)
        for_each(
            lambda mask: np.copyto(z[:, mask], self._transform(images, mask)), *self._work(len(x))
        )
        return z.reshape(len(x), -1)

    def adjoint(self, z: Array) -> Array:
        parts = z.reshape(len(z), len(self.masks), -1)

        def add_up(masks: Sequence[int]) -> Any:
            return sum(self._transform_back(parts[:, mask].astype(complex), mask) for mask in masks)

        return self.as_signal(np.asarray(sum(share_out(add_up, *self._work(len(z))))))

    def sweep(
        self, x: Array, rule: int, params: Array, y: Array, norms_sq: Array, state: Array
    ) -> tuple[Array, Array]:
        images = x.astype(self.masks.dtype, copy=False).reshape(len(x), *self.masks.shape[1:])

        def add_up(masks: Sequence[int]) -> tuple[Array, Array]:
            total, sums = np.zeros(x.shape, self.masks.dtype), np.zeros((len(x), SUMS))
            for mask in masks:
                z = self._transform(images, mask)
                weigh_rows(z, mask * self.shape[1], rule, params, y, norms_sq, state, sums)
                total += self._transform_back(z, mask)
            return total, sums

        totals, sums = zip(*share_out(add_up, *self._work(len(x))), strict=True)
        total = sum(totals[1:], totals[0]).astype(complex, copy=False)
        return self.as_signal(total), sum(sums[1:], sums[0])
