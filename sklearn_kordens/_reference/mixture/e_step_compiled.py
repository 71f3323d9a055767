"""The E-step for a block of rows, which skips what cannot matter. Needs Numba."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints, Words
from ..._runtime.jit import compiled, inlined
from ..._runtime.simd import (
    broadcast,
    if_negative,
    lanes_above,
    largest,
    maximum,
    multiply_add,
    total,
    trailing_zeros,
)
from ..._runtime.simd_math import exp, log
from ..._runtime.simd_memory import aligned, gather, item, load, store
from .components import Components
from .normal_compiled import censored, folded
from .screen_compiled import at_rows, over_box

#: The columns' factors are multiplied in runs of this length, to save logarithms. A
#: longer product could underflow.
_MAX_FACTORS_PER_LOG = 8
#: Components are scored in turns, by how many nats they lie below the best at the rows'
#: centre; these are the edges between turns. Each turn raises the rows' densities,
#: against which the next is screened.
_TURN_EDGES = (-np.inf, 4.0, 12.0, np.inf)


class Workspace(NamedTuple):
    """Some rows in at most 64 groups of one lane's width, and room to work on them."""

    lines: Floats  # their lower ends, upper ends and features, stacked
    resp: Floats  # (n_groups, n_components, WIDTH), where `alive`
    alive: Words  # for each component, a bit for each group in which it counts
    box: Floats  # the centres and half-widths of a group's lines
    bounds: Floats  # see `over_box`
    queue: Ints  # of components for a group, and then of rows for a component


@inlined
def mean_at(
    slopes: Floats, first: int, features: Floats, count: int, row: int, stride: int
) -> Any:
    """Compute slopes · φ for one group of rows.

    The `count` slopes start at the flat index `first`. The features start at `row`, and
    lie `stride` apart.
    """
    mean = broadcast(item(slopes, first))  # the first feature is 1
    for i in range(1, count):
        mean = multiply_add(
            load(features, i * stride + row), item(slopes, first + i), mean
        )
    return mean


@inlined
def _mean(lines: Floats, row: int, c: Components, j: int, k: int) -> Any:
    """Compute the mean of column j in component k, for the group of rows at `row`."""
    (n_columns, n_components, n_features), stride = c.slopes.shape, lines.shape[1]
    first, at = (j * n_components + k) * n_features, 2 * n_columns * stride + row
    return mean_at(c.slopes, first, lines, c.counts[np.uint64(j)], at, stride)


@inlined
def _has_cells(lines: Floats, row: int, c: Components, j: int) -> bool:
    """Whether any of these rows is an interval in column j, and not a point."""
    if item(c.axes, 4 * j + 3) == 0:
        return False
    lower, upper = j * lines.shape[1], (len(c.counts) + j) * lines.shape[1]
    return lanes_above(load(lines, upper + row), load(lines, lower + row)) != 0


@inlined
def _residuals(
    lines: Floats, row: int, c: Components, j: int, k: int, mean: Any
) -> tuple[Any, Any, Any, Any]:
    """Evaluate column j of component k by `censored` or `folded`, as its rows need."""
    (n_columns, n_components), stride = c.scales.shape, lines.shape[1]
    y = load(lines, j * stride + row)
    scale, axes = item(c.scales, j * n_components + k), c.axes
    if _has_cells(lines, row, c, j):
        return censored(y, load(lines, (n_columns + j) * stride + row), mean, scale)
    period, wall, side = item(axes, 4 * j), item(axes, 4 * j + 1), item(axes, 4 * j + 2)
    return folded(y, mean, scale, period, wall, side, math.sqrt(2 * c.negligible))


@inlined
def _correction(lines: Floats, row: int, c: Components, k: int) -> Any:
    """What further images, and the widths of cells, add to the result of `at_rows`."""
    (n_columns, n_components), reach = c.scales.shape, math.sqrt(2 * c.negligible)
    logs, factor = broadcast(0.0), broadcast(1.0)
    for j in range(n_columns):
        wide = 2 * reach * item(c.scales, j * n_components + k) >= item(c.axes, 4 * j)
        if wide | (item(c.axes, 4 * j + 2) != 0) | _has_cells(lines, row, c, j):
            factor *= _residuals(lines, row, c, j, k, _mean(lines, row, c, j, k))[1]
        if j % _MAX_FACTORS_PER_LOG == _MAX_FACTORS_PER_LOG - 1 and j + 1 < n_columns:
            logs, factor = logs + log(factor), broadcast(1.0)
    return logs + log(factor)


@inlined
def _enqueue(block: Workspace, high: float, low: float, lowest: float) -> int:
    """Queue the components of one turn, and return their number.

    Their log density lies between `low` and `high` at the rows' centre, and may exceed
    `lowest` in some row.
    """
    bounds, queue, size = block.bounds, block.queue, 0
    central = bounds.shape[1]
    for start in range(0, central, WIDTH):
        middle, margin = load(bounds, central + start), load(bounds, start) - lowest
        margin = if_negative(high - middle, 0.0, margin)
        chosen = lanes_above(if_negative(low - middle, margin, 0.0), 0.0)
        while chosen:
            queue[np.uint64(size)], size = start + trailing_zeros(chosen), size + 1
            chosen &= chosen - 1
    queue[size] = queue[size + 1] = queue[max(size - 1, 0)]
    return size


@inlined
def responsibilities(
    block: Workspace, row: int, c: Components, joint: Floats, place: int, logs: Floats
) -> None:
    """Compute the responsibilities of one group of rows, and update its `logs`.

    The group starts at `row` of the block, and at `place` of all rows. The results go
    to `block.resp` and `block.alive`, and to `joint` if that has rows.
    """
    lines, resp, alive, box, bounds, queue = block
    n_components, n_rows = joint.shape
    first, bit = row * n_components, np.uint64(1) << np.uint64(row // WIDTH)
    over_box(lines, row, c, box, bounds)
    best, has_cells = broadcast(-np.inf), False
    for k in range(0, n_components, WIDTH):
        best = maximum(best, load(bounds, bounds.shape[1] + k))
    for j in range(len(c.counts)):
        has_cells |= _has_cells(lines, row, c, j)

    before = top = load(logs, place)
    for turn in range(len(_TURN_EDGES) - 1):
        lowest = -largest(0.0 - top) - c.negligible
        high, low = (
            largest(best) - _TURN_EDGES[turn],
            largest(best) - _TURN_EDGES[turn + 1],
        )
        size, kept = _enqueue(block, high, low, lowest), 0
        # This loop has no branch that depends on the rows, so that its steps overlap.
        for i in range(0, size, 3):
            chosen = queue[i], queue[i + 1], queue[i + 2]
            three = at_rows(lines, row, c, *chosen)
            for one in range(3):
                k, exponent = chosen[one], three[one]
                if n_rows:
                    exponent += load(joint, k * n_rows + place)
                store(resp, first + k * WIDTH, exponent)
                threshold = top - (c.negligible + item(c.log_images, k))
                queue[np.uint64(kept)] = k
                kept += (lanes_above(exponent, threshold) != 0) & (i + one < size)
        for k in queue[:kept]:
            exponent = load(resp, first + k * WIDTH)
            if item(c.log_images, k) > 0 or has_cells:
                exponent += _correction(lines, row, c, k)
                store(resp, first + k * WIDTH, exponent)
            alive[np.uint64(k)] |= bit
            top = maximum(top, exponent)

    # The sum runs in the components' own order, so the other rows do not affect it.
    density, size = exp(before - top), 0
    for k in range(n_components):
        queue[np.uint64(size)], size = k, size + (alive[k] & bit != 0)
    for k in queue[:size]:
        gap = load(resp, first + k * WIDTH) - top
        term = if_negative(-c.negligible - gap, exp(gap), 0.0)
        store(resp, first + k * WIDTH, term)
        density += term
    store(logs, place, top + log(density))
    inverse = 1.0 / density
    for k in range(n_components if n_rows else 0):
        store(joint, k * n_rows + place, broadcast(0.0))
    for k in queue[:size]:
        responsibility = load(resp, first + k * WIDTH) * inverse
        store(resp, first + k * WIDTH, responsibility)
        if n_rows:
            store(joint, k * n_rows + place, responsibility)


@inlined
def _dot(left: Floats, right: Floats, first: int, count: int) -> float:
    """Compute the dot product of ``left[:count]`` and `right` from `first` on."""
    sums = broadcast(0.0)
    for i in range(0, count, WIDTH):
        sums = multiply_add(load(left, i), load(right, first + i), sums)
    return total(sums)


@inlined
def _list_rows(
    block: Workspace, weights: Floats, c: Components, k: int, resp: Floats
) -> int:
    """Queue the rows whose responsibility for component k exceeds the cutoff.

    Writes each one's weight times its excess to `resp`, and returns their number.
    """
    count, groups, start = 0, block.alive[k], 0
    while groups:
        at, chosen = start * c.scales.shape[1] + k * WIDTH, 0
        if groups & np.uint64(1):
            chosen = lanes_above(load(block.resp, at), c.cutoff)
        while chosen:
            lane = trailing_zeros(chosen)
            excess = item(block.resp, at + lane) - c.cutoff
            block.queue[np.uint64(count)] = start + lane
            resp[np.uint64(count)] = excess * item(weights, start + lane)
            count, chosen = count + 1, chosen & (chosen - 1)
        groups, start = groups >> np.uint64(1), start + WIDTH
    return count


@compiled
def accumulate(
    block: Workspace,
    weights: Floats,
    c: Components,
    grams: Floats,
    crosses: Floats,
    squares: Floats,
) -> None:
    """Add a block's sufficient statistics to `grams`, `crosses` and `squares`.

    Each component gathers its own rows first. The columns in `c.in_grams` and the upper
    halves of the Gram matrices are left for the caller to fill in.
    """
    (n_columns, n_components, n_features), stride = c.slopes.shape, block.lines.shape[1]
    own, (resp, weighted) = aligned(len(block.lines), stride), aligned(2, stride)
    own[:], features = 1, own[2 * n_columns :]
    differs = np.ones(len(own), np.bool_)  # upper ends do only for cells, and 1 never
    differs[:n_columns] = ~c.in_grams
    differs[n_columns : 2 * n_columns] = c.axes[:, 3] != 0
    differs[2 * n_columns] = False
    needed, columns = np.flatnonzero(differs), np.flatnonzero(~c.in_grams)
    for k in range(n_components):
        count = _list_rows(block, weights, c, k, resp)
        size = count + -count % WIDTH
        if size == 0:
            continue
        for i in range(count, size):
            resp[i], block.queue[i] = 0, 0
        for line in needed:
            for i in range(0, size, WIDTH):
                values = gather(block.lines, line * stride, block.queue, i)
                store(own, line * stride + i, values)

        for a in range(n_features):
            for i in range(0, size, WIDTH):
                store(weighted, i, load(resp, i) * load(features, a * stride + i))
            for b in range(a + 1):
                grams[k, a, b] += _dot(weighted, features, b * stride, size)
        for j in columns:
            square = broadcast(0.0)
            for i in range(0, size, WIDTH):
                mean = _mean(own, i, c, j, k)
                _, _, first, second = _residuals(own, i, c, j, k, mean)
                store(weighted, i, load(resp, i) * (mean + first))
                second = multiply_add(mean, mean + 2 * first, second)
                square = multiply_add(load(resp, i), second, square)
            squares[j, k] += total(square)
            for a in range(c.counts[j]):
                crosses[j, k, a] += _dot(weighted, features, a * stride, size)
