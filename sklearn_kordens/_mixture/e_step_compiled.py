"""The E-step for a block of rows, which skips what cannot matter. Needs Numba."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.jit import compiled, inlined
from .._runtime.lane_log import any_above, log
from .._runtime.lane_math import exp
from .._runtime.lane_memory import item, load, store
from .._runtime.lanes import (
    WIDTH,
    if_negative,
    largest,
    maximum,
    multiply_add,
    nearest,
    spread,
    total,
)
from .kinds.base import NO_PERIOD
from .loops import LEAST_RESPONSIBILITY
from .normal_compiled import censored, folded
from .screen_compiled import Screen, bound

# So many factors can be multiplied without underflow.
_FACTORS = 8
# Components within so many nats of the best at the rows' centre go first.
_FAVOURITES = 4.0


class Components(NamedTuple):
    counts: Ints
    axes: Floats
    slopes: Floats
    scales: Floats
    reach: float  # in scales, of the images that count


class Block(NamedTuple):
    """Some rows in groups of one lane's width, and room to work on them."""

    lines: Floats  # their lower ends, upper ends and features, stacked
    resp: Floats  # (n_groups, n_components, WIDTH), where `alive`
    alive: Ints  # for each component, a bit for each group in which it counts
    highest: Floats
    central: Floats


@inlined
def mean_at(
    slopes: Floats, first: int, features: Floats, count: int, row: int, stride: int
) -> Any:
    mean = spread(item(slopes, first))  # the first feature is 1
    for i in range(1, count):
        mean = multiply_add(
            load(features, i * stride + row), item(slopes, first + i), mean
        )
    return mean


@inlined
def _mean(lines: Floats, row: int, c: Components, j: int, k: int) -> Any:
    (n_columns, n_components, n_features), stride = c.slopes.shape, lines.shape[1]
    first, at = (j * n_components + k) * n_features, 2 * n_columns * stride + row
    return mean_at(c.slopes, first, lines, c.counts[np.uint64(j)], at, stride)


@inlined
def _residuals(
    lines: Floats, row: int, c: Components, j: int, k: int
) -> tuple[Any, Any, Any, Any]:
    (n_columns, n_components), stride = c.scales.shape, lines.shape[1]
    y, mean = load(lines, j * stride + row), _mean(lines, row, c, j, k)
    scale, axes = item(c.scales, j * n_components + k), c.axes
    if item(axes, 4 * j + 3) != 0:
        return censored(y, load(lines, (n_columns + j) * stride + row), mean, scale)
    period, wall, side = item(axes, 4 * j), item(axes, 4 * j + 1), item(axes, 4 * j + 2)
    return folded(y, mean, scale, period, wall, side, c.reach)


@inlined
def _log_joint(
    lines: Floats,
    row: int,
    c: Components,
    rates: Floats,
    k: int,
    exponent: Any,
    floor: Any,
) -> Any:
    """Add each column's term to a component's peak, until no lane is above the floor.
    The columns with a single image go first, since they are cheap."""
    n_columns, n_components = c.scales.shape
    first_rate, n_left = k // WIDTH * n_columns * WIDTH + k % WIDTH, n_columns
    for j in range(n_columns):
        if _is_single(c, j, j * n_components + k):
            gap = load(lines, j * lines.shape[1] + row) - _mean(lines, row, c, j, k)
            period, rate = item(c.axes, 4 * j), item(rates, first_rate + j * WIDTH)
            if period < NO_PERIOD:
                gap = multiply_add(nearest(gap * (1 / period)), -period, gap)
            exponent, n_left = multiply_add(gap * rate, gap, exponent), n_left - 1
            if j % 2 and not any_above(exponent, floor):
                return spread(-np.inf)
    factor = spread(1.0)
    for j in range(n_columns if n_left else 0):
        if not _is_single(c, j, j * n_components + k):
            if not any_above(exponent, floor):
                return spread(-np.inf)
            term, gain, _, _ = _residuals(lines, row, c, j, k)
            exponent, factor, n_left = exponent + term, factor * gain, n_left - 1
            if n_left % _FACTORS == 0:
                exponent, factor = exponent + log(factor), spread(1.0)
    return exponent


@inlined
def _is_single(c: Components, j: int, cell: int) -> bool:
    plain = (item(c.axes, 4 * j + 2) == 0) & (item(c.axes, 4 * j + 3) == 0)
    return plain & (2 * c.reach * item(c.scales, cell) < item(c.axes, 4 * j))


@compiled
def responsibilities(
    block: Block,
    row: int,
    c: Components,
    screen: Screen,
    joint: Floats,
    place: int,
    negligible: float,
    log_density: Floats,
) -> None:
    """For the group that starts at `row` of the block, and at `place` of all the rows."""
    lines, resp, alive, highest, central = block
    n_components, n_rows = joint.shape
    first, bit = row * n_components, 1 << (row // WIDTH)
    bound(lines, row, screen, c.counts, c.axes, highest, central)
    top = spread(-np.inf)
    for k in range(0, n_components, WIDTH):
        top = maximum(top, load(central, k))
    cut, top, lowest = largest(top) - _FAVOURITES, spread(-np.inf), -np.inf
    for favourite in True, False:
        for start in range(0, n_components, WIDTH):
            if not (
                any_above(load(central, start), cut)
                if favourite
                else any_above(load(highest, start), lowest)
            ):
                continue
            for k in range(start, min(start + WIDTH, n_components)):
                if (item(central, k) > cut) != favourite or item(highest, k) <= lowest:
                    continue
                exponent = spread(item(screen.log_peaks, k))
                if n_rows:
                    exponent += load(joint, k * n_rows + place)
                floor = top - (negligible + item(screen.log_images, k))
                exponent = _log_joint(lines, row, c, screen.rates, k, exponent, floor)
                if any_above(exponent, top - negligible):
                    store(resp, first + k * WIDTH, exponent)
                    alive[k] |= bit
                    top = maximum(top, exponent)
                    lowest = -largest(0.0 - top) - negligible

    # The sum runs in the components' own order, so it does not depend on the other rows.
    density = spread(0.0)
    for k in range(n_components):
        if alive[k] & bit:
            gap = load(resp, first + k * WIDTH) - top
            term = if_negative(-negligible - gap, exp(gap), 0.0)
            store(resp, first + k * WIDTH, term)
            density += term
    store(log_density, place, top + log(density))
    inverse = 1.0 / density
    for k in range(n_components):
        share = spread(0.0)
        if alive[k] & bit:
            share = load(resp, first + k * WIDTH) * inverse
            store(resp, first + k * WIDTH, share)
        if n_rows:
            store(joint, k * n_rows + place, share)


@inlined
def _dot(left: Floats, right: Floats, first: int, count: int) -> float:
    sums = spread(0.0)
    for i in range(0, count, WIDTH):
        sums = multiply_add(load(left, i), load(right, first + i), sums)
    return total(sums)


@compiled
def accumulate(
    block: Block,
    weights: Floats,
    c: Components,
    grams: Floats,
    crosses: Floats,
    squares: Floats,
) -> None:
    """Gather each component's own rows, and add their products to the sums."""
    (n_columns, n_components, n_features), stride = c.slopes.shape, block.lines.shape[1]
    own, members = block.lines.copy(), np.empty(stride + 1, np.uint64)
    resp, weighted, features = (
        np.empty(stride + 1),
        np.empty(stride),
        own[2 * n_columns :],
    )
    needed = np.ones(len(own), np.bool_)
    needed[n_columns : 2 * n_columns], needed[2 * n_columns] = c.axes[:, 3] != 0, False
    for k in range(n_components):
        count, groups, start = np.uint64(0), block.alive[k], 0
        while groups:
            at = start * n_components + k * WIDTH
            if groups & 1 and any_above(load(block.resp, at), LEAST_RESPONSIBILITY):
                for lane in range(WIDTH):
                    excess = item(block.resp, at + lane) - LEAST_RESPONSIBILITY
                    members[count] = start + lane
                    resp[count] = excess * item(weights, start + lane)
                    count += np.uint64(excess > 0)
            groups, start = groups >> 1, start + WIDTH
        size = int(count) + -int(count) % WIDTH
        if size == 0:
            continue
        resp[int(count) : size] = 0
        for line in range(len(own)):
            if needed[line]:
                for i in range(count):
                    own[line, i] = block.lines[line, members[i]]

        for a in range(n_features):
            for i in range(0, size, WIDTH):
                store(weighted, i, load(resp, i) * load(features, a * stride + i))
            for b in range(a + 1):
                grams[k, a, b] += _dot(weighted, features, b * stride, size)
        for j in range(n_columns):
            square = spread(0.0)
            for i in range(0, size, WIDTH):
                _, _, first, second = _residuals(own, i, c, j, k)
                store(weighted, i, load(resp, i) * first)
                square = multiply_add(load(resp, i), second, square)
            squares[j, k] += total(square)
            for a in range(c.counts[j]):
                crosses[j, k, a] += _dot(weighted, features, a * stride, size)
