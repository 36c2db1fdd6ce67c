"""asv classes. asv imports them and then forks, so none may load Numba until it runs."""
