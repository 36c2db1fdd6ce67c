"""The methods, the one loop that drives them, their starts and their registry."""
