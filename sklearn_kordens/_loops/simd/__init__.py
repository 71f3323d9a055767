"""Vectors of sixteen doubles, in which the compiled loops are written. Needs Numba."""
