"""`solve`, `prepare` and `whiten`: check the arguments, pick the parts, word the result."""
