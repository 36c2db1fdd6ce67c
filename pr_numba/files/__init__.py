"""Reading users' arrays, and writing results."""
