"""Ways to apply the inverse of the Gram matrix `C = AᴴA / n`."""
