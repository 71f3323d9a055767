"""Spreading onto a grid and gathering from it, for `gridding`. Needs Numba.

Points are columns of an array (d, n), in grid steps. Each touches `width` nodes along
each axis, rounded up to whole lanes along the last. The grid has three axes, of which
the leading 3 − d have length 1, and it must hold every node that is touched.
"""

import math

import numpy as np

from ..._runtime.arrays import WIDTH, Floats
from ..jit import inlined
from ..signatures import Floats1, Floats2, Floats3
from ..simd.functions import exp
from ..simd.memory import item, load, store
from ..simd.vectors import broadcast, multiply_add, total

#: 0, 1, 2, …: each lane's offset, in nodes, from the first lane of a vector.
_LANE_NUMBERS = np.arange(float(WIDTH))


@inlined
def _window(
    points: Floats, i: int, grid: Floats, step: float, width: int, factors: Floats
) -> int:
    """Write exp(−(z − x)²) for point i into `factors`, a row for each axis.

    Returns the flat offset in the grid of the first node z that the point touches.
    """
    d = len(points)
    offset = 0
    for j in range(d):
        axis = 3 - d + j
        first = math.ceil(points[j, i] - width / 2)
        offset = offset * grid.shape[axis] + first
        for c in range(0, width, WIDTH):
            deltas = (load(_LANE_NUMBERS, 0) + (first + c - points[j, i])) * step
            store(factors, axis * factors.shape[1] + c, exp(0.0 - deltas * deltas))
    return offset


def spread_rows(
    rows: Floats2, weights: Floats1, grid: Floats3, step: float, width: int
) -> None:
    """Add wᵢ exp(−‖z − xᵢ‖²) to each node z near each row xᵢ."""
    factors = np.ones((3, width + WIDTH))
    _, n_lines, n_nodes = grid.shape
    for i in range(len(weights)):
        offset = _window(rows, i, grid, step, width, factors)
        for a in range(min(width, len(grid))):
            for c in range(0, width, WIDTH):
                at = offset + a * n_lines * n_nodes + c
                line = load(factors, 2 * factors.shape[1] + c)
                line *= weights[i] * item(factors, a)
                for b in range(min(width, n_lines)):
                    factor = item(factors, factors.shape[1] + b)
                    store(grid, at, multiply_add(line, factor, load(grid, at)))
                    at += n_nodes


def gather_queries(queries: Floats2, grid: Floats3, step: float, width: int) -> Floats:
    """Return Σ grid(z) exp(−‖z − y‖²) over the nodes z near each query y."""
    factors = np.ones((3, width + WIDTH))
    _, n_lines, n_nodes = grid.shape
    out = np.empty(queries.shape[1])
    for i in range(len(out)):
        offset = _window(queries, i, grid, step, width, factors)
        sums = broadcast(0.0)
        for a in range(min(width, len(grid))):
            for c in range(0, width, WIDTH):
                at = offset + a * n_lines * n_nodes + c
                plane = broadcast(0.0)
                for b in range(min(width, n_lines)):
                    factor = item(factors, factors.shape[1] + b)
                    plane = multiply_add(load(grid, at), factor, plane)
                    at += n_nodes
                line = load(factors, 2 * factors.shape[1] + c)
                sums = multiply_add(plane, line * item(factors, a), sums)
        out[i] = total(sums)
    return out
