"""The harness that asv, `compare` and `reproduce` share."""
