"""Whether a fit is to be trusted and, if not, why."""
