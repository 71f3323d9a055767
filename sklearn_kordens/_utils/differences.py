"""Gradients by central differences, for which one call scores all the shifted rows."""

from collections.abc import Callable

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.threads import blocks

#: The most values of shifted rows that are held at once, which take 8 MB.
_BLOCK_VALUES = 2**20
#: A step spans at least this many floats, so that a value far from 0 still moves.
_MIN_FLOATS_IN_STEP = 64


def central_differences(
    function: Callable[[Floats], Floats],
    X: Floats,
    steps: Floats,
    low: Floats,
    high: Floats,
) -> Floats:
    """(f(x + h e_j) − f(x − h e_j)) / 2h for each row x and column j.

    `steps` holds h, and broadcasts against X. A shifted row stops at the bounds `low`
    and `high`, so the difference is one-sided there.
    """
    n_columns = X.shape[1]
    steps = np.maximum(steps, _MIN_FLOATS_IN_STEP * np.abs(np.spacing(X)))
    ends = np.array([np.maximum(X - steps, low), np.minimum(X + steps, high)])
    is_shifted = np.eye(n_columns, dtype=bool)
    gradients = np.empty(X.shape)
    for block in blocks(len(X), max(_BLOCK_VALUES // (2 * n_columns**2), 1)):
        # Its shape is (2 ends, n_rows, the column that is shifted, n_columns).
        shifted = np.where(is_shifted, ends[:, block, None], X[block, None])
        values = function(shifted.reshape(-1, n_columns))
        before, after = values.reshape(2, -1, n_columns)
        gradients[block] = (after - before) / (ends[1, block] - ends[0, block])
    return gradients
