"""Load the libraries once, before asv forks: each value would otherwise spend a second on them.

The problems are too small to start Numba's threads, which would not survive the fork.
"""

import pr_numba as pr

from .helpers.tiers import FIELDS

for field in FIELDS:
    pr.solve(*pr.problems.generate(80, 8, field=field)[:2])
