"""`compare`: methods on the same problems."""
