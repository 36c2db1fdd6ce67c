"""asv classes. asv starts a process for every value, so each imports the solver only if it must."""
