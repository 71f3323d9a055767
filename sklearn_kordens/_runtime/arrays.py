"""Names for the array types in annotations, and the layout that SIMD loads need."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Words = NDArray[np.uint64]

#: The lanes of a SIMD vector: the compiled loops take rows in multiples of this. That
#: is four AVX2 registers a vector, enough to hide the latency of a multiply-add.
WIDTH = 16


def aligned(n_lines: int, length: int) -> Floats:
    """Return an empty array of shape (n_lines, length) that starts a cache line.

    No load from a register-aligned offset then straddles two cache lines.
    """
    memory = np.empty(n_lines * length + 8)
    start = -np.int64(memory.ctypes.data) % 64 // 8
    return memory[start : start + n_lines * length].reshape(n_lines, length)


def read_only(array: Floats) -> Floats:
    """Return the array contiguous and read-only, so one compiled version serves all."""
    view = np.ascontiguousarray(array, dtype=np.float64).view()
    view.flags.writeable = False
    return view
