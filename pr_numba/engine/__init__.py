"""The one loop, batches of signals, and what a method must provide."""
