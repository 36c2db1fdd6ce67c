"""Matrices held as arrays."""
