"""The compiled twin of `Grid.add`. Needs Numba."""

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.jit import compiled
from .._runtime.lane_memory import item

# Rows searched side by side, so that no step waits for the load before it.
_TOGETHER = 256


@compiled
def add_rows(
    X: Floats, weights: Floats, groups: Ints, edges: Floats, n_folds: int, cells: Floats
) -> None:
    """The numbers of edges and of folds must be powers of two."""
    n_columns, n_edges = edges.shape
    found, index = np.empty(_TOGETHER, np.int64), np.empty(_TOGETHER, np.int64)
    for start in range(0, len(X), _TOGETHER):
        size = min(_TOGETHER, len(X) - start)
        index[:] = 0
        for j in range(n_columns):
            found[:] = j * n_edges
            step = n_edges // 2
            while step:
                for i in range(size):
                    value = item(X, (start + i) * n_columns + j)
                    found[i] += step * (item(edges, found[i] + step) <= value)
                step //= 2
            for i in range(size):
                index[i] = index[i] * n_edges + found[i] - j * n_edges
        for i in range(size):
            row = start + i
            cell = cells[index[i] * n_folds + (groups[row] & (n_folds - 1))]
            cell[0] += weights[row]
            for j in range(n_columns):
                cell[1 + j] += weights[row] * X[row, j]
