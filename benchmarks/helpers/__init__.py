"""What the benchmarks share: tiers, versions, timing, scoring and the race."""
