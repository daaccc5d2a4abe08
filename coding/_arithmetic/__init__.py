"""The arithmetic that servers run.

Servers import it directly, and not through `internal`, which would load Numba into each of them.
"""
