"""Binary search with no branch to mispredict, several times as fast as NumPy's on
values in random order. Needs Numba."""

import numpy as np

from ..._runtime.arrays import Floats, Ints
from ..._runtime.jit import compiled


@compiled
def find_pieces(edges: Floats, first: Ints, last: Ints, values: Floats) -> Ints:
    """The place of the last edge at or below each value. Line j of `values` searches
    the `edges` from ``first[j]`` to ``last[j]``, and lies within them."""
    found = np.empty(values.shape, np.int64)
    for j in range(len(values)):
        places, own, left = found[j], values[j], last[j] + 1 - first[j]
        places[:] = first[j]
        while left > 1:  # the values take each step together, so their loads overlap
            half = left >> 1
            for i in range(len(own)):
                places[i] += half * (edges[np.uint64(places[i] + half)] <= own[i])
            left -= half
    return found
