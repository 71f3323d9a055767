"""The compiled twin of `Grid.add`. Needs Numba."""

import numpy as np

from .._runtime.arrays import Bools, Floats, Ints
from .._runtime.jit import compiled
from .._runtime.lane_memory import item

# Rows searched side by side, so that no step waits for the load before it.
_TOGETHER = 256


@compiled
def add_rows(
    X: Floats,
    weights: Floats,
    groups: Ints,
    edges: Floats,
    skew: Ints,
    shift: int,
    side: int,
    wide: Bools,
    n_folds: int,
    cells: Floats,
) -> Ints:
    """The numbers of edges and of folds must be powers of two."""
    n_columns, n_edges = edges.shape
    ranks = np.empty((n_columns, _TOGETHER), np.int64)
    index, line = np.empty(_TOGETHER, np.int64), np.empty(_TOGETHER, np.int64)
    left, n_left = np.empty(len(X), np.int64), 0
    for start in range(0, len(X), _TOGETHER):
        size = min(_TOGETHER, len(X) - start)
        ranks[:], index[:] = 0, 0
        for j in range(n_columns):
            rank, step = ranks[j], n_edges // 2
            while step:
                for i in range(size):
                    value = item(X, (start + i) * n_columns + j)
                    rank[i] += step * (
                        item(edges, j * n_edges + rank[i] + step) <= value
                    )
                step //= 2
        for j in range(n_columns):
            line[:] = 0
            for other in range(n_columns):
                for i in range(size):
                    line[i] += skew[j, other] * ranks[other, i]
            for i in range(size):
                index[i] = index[i] * side + (line[i] >> shift)
        for i in range(size):
            row = start + i
            if wide[index[i]]:
                left[n_left], n_left = row, n_left + 1
                continue
            cell = cells[index[i] * n_folds + (groups[row] & (n_folds - 1))]
            cell[0] += weights[row]
            for j in range(n_columns):
                cell[1 + j] += weights[row] * X[row, j]
    return left[:n_left]
