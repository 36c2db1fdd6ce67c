"""The asv suite. It uses only pr-numba's public interface, so it can measure any release."""
