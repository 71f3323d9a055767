"""Names for the array types in annotations, and the width of the SIMD vectors."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Words = NDArray[np.uint64]

#: The compiled loops take rows in multiples of this. That is four AVX2 registers a
#: value: enough to hide the latency of a multiply-add.
WIDTH = 16
