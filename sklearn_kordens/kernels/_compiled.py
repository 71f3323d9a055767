"""The kernel sums for product weights, compiled. Needs Numba.

Rows run along the lanes, so the loops are as fast for 11 points as for 100,000.
`_sums.py` holds the NumPy twin and explains the arguments.
"""

from functools import cache
from typing import Any

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.jit import compiled, inlined
from .._runtime.lanes import (
    WIDTH,
    absolute,
    item,
    load,
    minimum,
    multiply_add,
    piecewise_cubic,
    spread,
    store,
    total,
)

# Rows held at once, column by column: 15 columns of them fit the first-level cache.
_TILE = 192
# `cubic_table` has 2**7 rows an octave, which leaves this much of the mantissa.
_LOW_BITS = 45


@inlined
def _factor(t: Any, degree: int, factors: Floats, j: int, table: Any) -> Any:
    """1 + γ_j ω(t) for t in [0, 1]. Degree 0 stands for the table of cubics."""
    if degree == 0:
        omega = piecewise_cubic(table[0], table[1], _LOW_BITS, minimum(t, 1.0 - t))
        return multiply_add(omega, item(factors, 2 * j + 1), item(factors, 2 * j))
    w = t * (1.0 - t)
    start = j * (degree + 1)
    value = spread(item(factors, start + degree))
    for power in range(degree - 1, -1, -1):
        value = multiply_add(value, w, item(factors, start + power))
    return value


@inlined
def _kernel(
    tile: Floats,
    row: int,
    points: Floats,
    point: int,
    n_plain: int,
    degree: int,
    factors: Floats,
    table: Any,
) -> Any:
    """K(x, y) for one point x and the lanes of rows y that start at `row`."""
    n_columns = points.shape[1]
    product = spread(1.0)
    for j in range(n_plain):
        x, y = item(points, point * n_columns + j), load(tile, j * _TILE + row)
        product *= _factor(absolute(y - x), degree, factors, j, table)
    for j in range(n_plain, n_columns):
        x, y = item(points, point * n_columns + j), load(tile, j * _TILE + row)
        near = _factor(absolute(y - x), degree, factors, j, table)
        product *= near + _factor(y + x, degree, factors, j, table)
    return product


@cache
def kernel_sums(degree: int) -> Any:
    """The loop for one degree of ω in t(1−t), which is a constant to the compiler."""

    def loop(
        rows: Floats,
        order: Ints,
        scales: Floats,
        points: Floats,
        n_plain: int,
        factors: Floats,
        table: Any,
        over_rows: bool,
        multipliers: Floats,
        out: Floats,
    ) -> None:
        # One spare line lets the tile start on a cache line, so no load straddles two.
        space = np.zeros((len(order) + 2) * _TILE)
        tile = space[(-space.ctypes.data % 64) // 8 :]
        last = len(order) * _TILE  # a further column, for the weights or the results
        for start in range(0, len(rows), _TILE):
            size = min(_TILE, len(rows) - start)
            for j in range(len(order)):
                source, scale = rows[start : start + size, order[j]], scales[j]
                target = tile[j * _TILE :]
                for i in range(size):
                    target[i] = source[i] * scale
            extra = tile[last : last + _TILE]
            if over_rows:
                for i in range(_TILE):
                    extra[i] = item(multipliers, start + i) if i < size else 0.0
                for n in range(len(points)):
                    partial = spread(0.0)
                    for i in range(0, size, WIDTH):
                        k = _kernel(tile, i, points, n, n_plain, degree, factors, table)
                        partial = multiply_add(k, load(extra, i), partial)
                    out[n] += total(partial)
            else:
                for i in range(0, size, WIDTH):
                    partial = spread(0.0)
                    for n in range(len(points)):
                        k = _kernel(tile, i, points, n, n_plain, degree, factors, table)
                        partial = multiply_add(k, item(multipliers, n), partial)
                    store(extra, i, partial)
                results = out[start : start + size]
                for i in range(size):
                    results[i] = extra[i]

    # Numba names machine code by the function's name, which must differ by degree.
    loop.__qualname__ = f"kernel_sums_{degree}"
    return compiled(loop)
