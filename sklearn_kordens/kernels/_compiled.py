"""The kernel sums for product weights, compiled. Needs Numba.

Rows run along the lanes, so the loops are as fast for 11 points as for 100,000.
`_sums.py` holds the NumPy twin and explains the arguments.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np

from .._runtime.arrays import WIDTH, Floats, Ints
from .._runtime.jit import compiled, inlined
from .._runtime.simd import (
    absolute,
    broadcast,
    maximum,
    minimum,
    multiply_add,
    negative,
    total,
)
from .._runtime.simd_memory import (
    aligned,
    cubic_at,
    item,
    load,
    prefetch,
    split_bits,
    store,
    strided,
)
from ._omega import FRACTION_BITS, cubic_table

# Rows held at once, column by column: 15 columns of them fit the first-level cache.
_TILE = 192


@lru_cache(maxsize=4)
def table_for_lanes(alpha: float | None) -> tuple[Floats, int, float]:
    """ω's cubics as `cubic_at` takes them, their first row, and its t."""
    cubics, first = (np.zeros((1, 4)), 0) if alpha is None else cubic_table(alpha)
    scaled = aligned.py_func(*cubics.shape)
    scaled[:] = cubics * 2.0 ** ((52 - FRACTION_BITS) * np.arange(4))
    return scaled, first, float(np.int64(first << FRACTION_BITS).view(np.float64))


@inlined
def _factor(t: Any, degree: int, factors: Floats, j: int) -> Any:
    """1 + γ_j ω(t) for t in [0, 1], as a polynomial in t(1 − t)."""
    w = multiply_add(negative(t), t, t)
    start = j * (degree + 1)
    value = broadcast(item(factors, start + degree))
    for power in range(degree - 1, -1, -1):
        value = multiply_add(value, w, item(factors, start + power))
    return value


@inlined
def _polynomial_kernel(
    tile: Floats, row: int, point: int, kernel: Any, degree: int
) -> Any:
    """K(x, y) for one point x and the lanes of rows y that start at `row`."""
    points, n_plain, factors, _, _ = kernel
    n_columns = points.shape[1]
    product = broadcast(1.0)
    for j in range(n_plain):
        x, y = item(points, point * n_columns + j), load(tile, j * _TILE + row)
        product *= _factor(absolute(y - x), degree, factors, j)
    for j in range(n_plain, n_columns):
        x, y = item(points, point * n_columns + j), load(tile, j * _TILE + row)
        near = _factor(absolute(y - x), degree, factors, j)
        product *= near + _factor(y + x, degree, factors, j)
    return product


@inlined
def _place(t: Any, least: float, places: Floats, slot: int) -> None:
    offsets, steps = split_bits(maximum(minimum(t, 1.0 - t), least), FRACTION_BITS)
    store(places, 2 * slot * WIDTH, offsets)
    store(places, (2 * slot + 1) * WIDTH, steps)


@inlined
def _table_kernel(tile: Floats, row: int, point: int, kernel: Any) -> Any:
    """The same from ω's cubics. All are found first, so that no load waits for that."""
    points, n_plain, factors, (cubics, first, least), places = kernel
    n_columns = points.shape[1]
    for j in range(n_columns):
        x, y = item(points, point * n_columns + j), load(tile, j * _TILE + row)
        _place(absolute(y - x), least, places, 2 * j)
        if j >= n_plain:
            _place(y + x, least, places, 2 * j + 1)
    product = broadcast(1.0)
    for j in range(n_columns):
        omega = cubic_at(cubics, first, places, 4 * j * WIDTH)
        one = item(factors, 2 * j)
        if j >= n_plain:
            omega += cubic_at(cubics, first, places, (4 * j + 2) * WIDTH)
        product *= multiply_add(omega, item(factors, 2 * j + 1), one)
    return product


@inlined
def _kernel(tile: Floats, row: int, point: int, kernel: Any, degree: int) -> Any:
    if degree:
        return _polynomial_kernel(tile, row, point, kernel, degree)
    return _table_kernel(tile, row, point, kernel)


@inlined
def _fetch(rows: Floats, ahead: int, end: int) -> int:
    """Ask for three more cache lines of the next tile's rows, if any are left."""
    if ahead < end:
        for line in range(3):
            prefetch(rows, ahead + 8 * line)
    return ahead + 24


@cache
def kernel_sums(degree: int) -> Any:
    """The loop for one degree of ω in t(1−t), compiled in; 0 stands for a table."""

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
        tile = aligned(1, (len(order) + 1) * _TILE)[0]
        extra = tile[len(order) * _TILE :]  # a further column, for weights or results
        kernel = points, n_plain, factors, table, aligned(4 * len(order), WIDTH)
        for start in range(0, len(rows), _TILE):
            size = min(_TILE, len(rows) - start)
            for j in range(len(order)):
                first = start * len(order) + order[j]
                for i in range(0, size, WIDTH):
                    last = first + (size - 1) * len(order)
                    column = strided(rows, first + i * len(order), len(order), last)
                    store(tile, j * _TILE + i, column * item(scales, j))
            # With few points the rows come from memory no faster than they are used.
            ahead, end = (start + _TILE) * len(order), (start + 2 * _TILE) * len(order)
            if over_rows:
                for i in range(_TILE):
                    extra[i] = item(multipliers, start + i) if i < size else 0.0
                for n in range(len(points)):
                    partial = broadcast(0.0)
                    for i in range(0, size, WIDTH):
                        ahead = _fetch(rows, ahead, end)
                        k = _kernel(tile, i, n, kernel, degree)
                        partial = multiply_add(k, load(extra, i), partial)
                    out[n] += total(partial)
            else:
                for i in range(0, size, WIDTH):
                    partial = broadcast(0.0)
                    for n in range(len(points)):
                        ahead = _fetch(rows, ahead, end)
                        k = _kernel(tile, i, n, kernel, degree)
                        partial = multiply_add(k, item(multipliers, n), partial)
                    store(extra, i, partial)
                results = out[start : start + size]
                for i in range(size):
                    results[i] = extra[i]

    # Numba names machine code by the function's name, which must differ by degree.
    loop.__qualname__ = f"kernel_sums_{degree}"
    return compiled(loop)
