"""Binary search with no branch to mispredict, several times as fast as NumPy's on
values in random order. Needs Numba."""

import numpy as np

from .._runtime.arrays import Ints
from .signatures import Floats1, Floats2, Ints1


def find_pieces(edges: Floats1, first: Ints1, last: Ints1, values: Floats2) -> Ints:
    """Do what `search.find_pieces` does."""
    pieces = np.empty(values.shape, np.int64)
    for j in range(len(values)):
        places = pieces[j]
        line = values[j]
        n_remaining = last[j] + 1 - first[j]
        places[:] = first[j]
        # The values take each step together, so their loads overlap.
        while n_remaining > 1:
            half = n_remaining >> 1
            for i in range(len(line)):
                places[i] += half * (edges[np.uint64(places[i] + half)] <= line[i])
            n_remaining -= half
    return pieces
