"""A method a file, and their starts."""
