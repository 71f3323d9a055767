"""Find the piece of a spline that holds each value."""

import numpy as np

from .._runtime.arrays import Floats, Ints
from .catalog import SEARCH

#: With fewer rows, NumPy's search is done before the compiled one is called.
_MIN_COMPILED_ROWS = 2**8


def find_pieces(edges: Floats, first: Ints, last: Ints, values: Floats) -> Ints:
    """The place of the last edge at or below each value. Line j of `values` searches
    the `edges` from ``first[j]`` to ``last[j]``, and lies within them."""
    if values.shape[1] >= _MIN_COMPILED_ROWS and SEARCH.is_chosen(values.size):
        return SEARCH(edges, first, last, np.ascontiguousarray(values))
    pieces = [
        start - 1 + edges[start : end + 1].searchsorted(line, "right")
        for start, end, line in zip(first.tolist(), last.tolist(), values, strict=True)
    ]
    return np.array(pieces)
