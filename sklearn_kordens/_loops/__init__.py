"""The hot loops. They take plain arrays, and no other folder knows of Numba.

A module whose name ends in ``_compiled`` needs Numba, as do `simd`, `jit` and
`machine_code`. The rest of the package reaches them only through `catalog`, and
`choice` decides whether a compiled loop runs or its NumPy twin.
"""
