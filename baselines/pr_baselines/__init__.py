"""Published methods and outside peers, registered with pr-numba through its entry points."""
