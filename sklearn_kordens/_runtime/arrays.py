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
#: The length of a cache line, and of a float, in bytes.
_LINE_BYTES = 64
_FLOAT_BYTES = 8


def padded(count: int) -> int:
    """Round a count up to a multiple of `WIDTH`."""
    return count + -count % WIDTH


def lane_indices(count: int) -> Ints:
    """Deal `count` items to the lanes of SIMD vectors: (n_vectors, WIDTH).

    Copies of the last item fill the last vector.
    """
    return np.minimum(np.arange(padded(count)), count - 1).reshape(-1, WIDTH)


def aligned(n_lines: int, length: int) -> Floats:
    """Return an empty array of shape (n_lines, length) that starts a cache line.

    No load from a register-aligned offset then straddles two cache lines.
    """
    memory = np.empty(n_lines * length + _LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -np.int64(memory.ctypes.data) % _LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES
    return memory[start : start + n_lines * length].reshape(n_lines, length)


def read_only(array: Floats) -> Floats:
    """Return the array contiguous and read-only, so one compiled version serves all."""
    view = np.ascontiguousarray(array, dtype=np.float64).view()
    view.flags.writeable = False
    return view
