"""The kernel sums for product weights, compiled. Needs Numba.

Each lane of a SIMD vector holds one row, so the loops are as fast for 11 points as for
100,000. `KernelSums` has the NumPy twin.
"""

from collections.abc import Callable
from typing import Any

from .._runtime.arrays import WIDTH, Floats
from .jit import inlined
from .kernel_sums import FRACTION_BITS, ProductKernel
from .signatures import Floats1, ReadOnly1, ReadOnly2
from .simd.memory import (
    aligned,
    cubic_at,
    item,
    load,
    prefetch,
    split_bits,
    store,
    strided,
)
from .simd.vectors import (
    absolute,
    broadcast,
    maximum,
    minimum,
    multiply_add,
    negative,
    total,
)

#: Rows are copied, column by column, into a tile of this many rows. It is a multiple of
#: `WIDTH`, and 15 columns of it fit the first-level cache.
_TILE_ROWS = 192


@inlined
def _factor(t: Any, degree: int, factors: Floats, j: int) -> Any:
    """Return 1 + γ_j ω(t) for t in [0, 1], as a polynomial in t(1 − t)."""
    w = multiply_add(negative(t), t, t)
    start = j * (degree + 1)
    value = broadcast(item(factors, start + degree))
    for power in range(degree - 1, -1, -1):
        value = multiply_add(value, w, item(factors, start + power))
    return value


@inlined
def _polynomial_kernel(
    tile: Floats, row: int, point: int, kernel: ProductKernel, degree: int
) -> Any:
    """Return K(x, y) for one point x and `WIDTH` rows y, for a polynomial ω.

    The rows start at position `row` of the tile.
    """
    points = kernel.points
    factors = kernel.factors
    n_periodic = kernel.n_periodic
    n_columns = points.shape[1]
    product = broadcast(1.0)
    for j in range(n_periodic):
        x, y = item(points, point * n_columns + j), load(tile, j * _TILE_ROWS + row)
        product *= _factor(absolute(y - x), degree, factors, j)
    for j in range(n_periodic, n_columns):
        x, y = item(points, point * n_columns + j), load(tile, j * _TILE_ROWS + row)
        near = _factor(absolute(y - x), degree, factors, j)
        product *= near + _factor(y + x, degree, factors, j)
    return product


@inlined
def _place(t: Any, min_t: float, places: Floats, slot: int) -> None:
    """Find where t falls in ω's table, and store that in one slot of `places`.

    t is folded into [0, 1/2] first, and raised to `min_t`, where the table starts.
    """
    offsets, steps = split_bits(maximum(minimum(t, 1.0 - t), min_t), FRACTION_BITS)
    store(places, 2 * slot * WIDTH, offsets)
    store(places, (2 * slot + 1) * WIDTH, steps)


@inlined
def _table_kernel(
    tile: Floats, row: int, point: int, kernel: ProductKernel, places: Floats
) -> Any:
    """Return K(x, y) for one point x and `WIDTH` rows y, for a tabulated ω.

    All positions in the table are computed first, so that no load waits for its
    address.
    """
    points = kernel.points
    factors = kernel.factors
    n_periodic = kernel.n_periodic
    cubics, first, min_t = kernel.table
    n_columns = points.shape[1]
    for j in range(n_columns):
        x, y = item(points, point * n_columns + j), load(tile, j * _TILE_ROWS + row)
        _place(absolute(y - x), min_t, places, 2 * j)
        if j >= n_periodic:
            _place(y + x, min_t, places, 2 * j + 1)
    product = broadcast(1.0)
    for j in range(n_columns):
        omega = cubic_at(cubics, first, places, 4 * j * WIDTH)
        constant = item(factors, 2 * j)
        if j >= n_periodic:
            omega += cubic_at(cubics, first, places, (4 * j + 2) * WIDTH)
        product *= multiply_add(omega, item(factors, 2 * j + 1), constant)
    return product


@inlined
def _kernel(
    tile: Floats,
    row: int,
    point: int,
    kernel: ProductKernel,
    degree: int,
    places: Floats,
) -> Any:
    """Return K(x, y) by ω's polynomial, or by its table if `degree` is 0."""
    if degree:
        return _polynomial_kernel(tile, row, point, kernel, degree)
    return _table_kernel(tile, row, point, kernel, places)


@inlined
def _fetch(rows: Floats, ahead: int, end: int) -> int:
    """Prefetch three cache lines of the next tile's rows, if any are left.

    `ahead` and `end` are flat offsets into `rows`. Returns the next `ahead`.
    """
    if ahead < end:
        for line in range(3):
            prefetch(rows, ahead + 8 * line)
    return ahead + 24


@inlined
def _fill_tile(
    tile: Floats, rows: Floats, start: int, size: int, kernel: ProductKernel
) -> None:
    """Copy `size` rows from `start` on into the tile, column by column."""
    n_columns = len(kernel.order)
    for j in range(n_columns):
        first = start * n_columns + kernel.order[j]
        last = first + (size - 1) * n_columns
        for i in range(0, size, WIDTH):
            column = strided(rows, first + i * n_columns, n_columns, last)
            store(tile, j * _TILE_ROWS + i, column * item(kernel.scales, j))


def kernel_sums(degree: int) -> Callable[..., None]:
    """The loop for an ω of this degree in t(1 − t), or for a table if that is 0.

    If `over_rows`, the loop adds Σ_m multipliers[m] K(x_n, y_m) to out[n]. Otherwise it
    sets out[m] to Σ_n multipliers[n] K(x_n, y_m).
    """

    def loop(
        rows: ReadOnly2,
        kernel: ProductKernel,
        over_rows: bool,
        multipliers: ReadOnly1,
        out: Floats1,
    ) -> None:
        n_points, n_columns = kernel.points.shape
        tile = aligned(n_columns + 1, _TILE_ROWS)
        extra = tile[n_columns]  # a further column, for weights or results
        places = aligned(4 * n_columns, WIDTH)
        for start in range(0, len(rows), _TILE_ROWS):
            size = min(_TILE_ROWS, len(rows) - start)
            _fill_tile(tile, rows, start, size, kernel)
            # With few points, reading the rows from memory limits the speed. So the
            # next tile's rows are prefetched while this tile is summed.
            ahead = (start + _TILE_ROWS) * n_columns
            end = ahead + _TILE_ROWS * n_columns
            if over_rows:
                for i in range(_TILE_ROWS):
                    extra[i] = item(multipliers, start + i) if i < size else 0.0
                for n in range(n_points):
                    partial = broadcast(0.0)
                    for i in range(0, size, WIDTH):
                        ahead = _fetch(rows, ahead, end)
                        k = _kernel(tile, i, n, kernel, degree, places)
                        partial = multiply_add(k, load(extra, i), partial)
                    out[n] += total(partial)
            else:
                for i in range(0, size, WIDTH):
                    partial = broadcast(0.0)
                    for n in range(n_points):
                        ahead = _fetch(rows, ahead, end)
                        k = _kernel(tile, i, n, kernel, degree, places)
                        partial = multiply_add(k, item(multipliers, n), partial)
                    store(extra, i, partial)
                results = out[start : start + size]
                for i in range(size):
                    results[i] = extra[i]

    # Numba names machine code by the function's name, which must differ by degree.
    loop.__qualname__ = f"kernel_sums_{degree}"
    return loop
