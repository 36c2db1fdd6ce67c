"""Compiled passes over a matrix: arrays in, arrays out. Only `bwgd_ds_step` is public."""

from pr_numba.kernels.step import bwgd_ds_step

__all__ = ["bwgd_ds_step"]
