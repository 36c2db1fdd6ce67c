"""Outside code and plain NumPy: what a user would run in place of pr-numba.

Only `methods` imports pr-numba. The asv suite loads each other file by its path, so that every
release is raced against the same peers.
"""
