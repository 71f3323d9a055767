"""Bounds that rule out most components for a group of nearby rows. Needs Numba.

A column's density is at most its number of images times the normal density at the
nearest of them. `over_box` bounds that for all the rows at once, with a component in
each lane. `at_rows` then takes the components that are left, with a row in each lane.
"""

from typing import Any

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.jit import inlined
from .._runtime.lane_memory import item, load, store
from .._runtime.lanes import (
    WIDTH,
    absolute,
    maximum,
    minimum,
    multiply_add,
    nearest,
    spread,
)
from .components import Components
from .kinds.base import NO_PERIOD


@inlined
def _distance(y: Any, half: Any, mean: Any, axes: Floats, j: int) -> Any:
    """From the mean to the nearest image of the cell y ± half, with either sign."""
    period, wall, side = item(axes, 4 * j), item(axes, 4 * j + 1), item(axes, 4 * j + 2)
    gap = y - mean
    if period < NO_PERIOD:
        gap = multiply_add(nearest(gap * (1 / period)), -period, gap)
    if side != 0:
        other = (2 * wall - y) - mean
        other = multiply_add(nearest(other * (1 / period)), -period, other)
        gap = minimum(absolute(gap), absolute(other))
    if item(axes, 4 * j + 3) != 0:
        gap = maximum(absolute(gap) - half, 0.0)
    return gap


@inlined
def over_box(
    lines: Floats, row: int, c: Components, box: Floats, bounds: Floats
) -> None:
    """Into `bounds`: each component's highest log density over the rows' box, and
    roughly that at its centre. A residual is at least its distance at the centre less
    Σ |slope| · half-width, since folding brings no two points further apart."""
    n_groups, n_columns, n_features, _ = c.lane_slopes.shape
    for i in range(n_columns + n_features):
        # A column's values reach from its least lower end to its greatest upper one.
        low, high = np.inf, -np.inf
        for lane in range(row, row + WIDTH):
            low = min(low, lines[i if i < n_columns else n_columns + i, lane])
            high = max(high, lines[n_columns + i, lane])
        box[0, i], box[1, i] = (low + high) / 2, (high - low) / 2
    halves = box.shape[1]
    for group in range(n_groups):
        most = middle = load(c.log_peaks, group * WIDTH)
        for j in range(n_columns):
            cell, radius = group * n_columns + j, spread(item(box, halves + j))
            mean = load(c.lane_slopes, cell * n_features * WIDTH)
            for i in range(1, c.counts[j]):
                slope = load(c.lane_slopes, (cell * n_features + i) * WIDTH)
                mean = multiply_add(slope, item(box, n_columns + i), mean)
                half = item(box, halves + n_columns + i)
                radius = multiply_add(absolute(slope), half, radius)
            gap = absolute(_distance(spread(item(box, j)), 0.0, mean, c.axes, j))
            rate, least = load(c.lane_rates, cell * WIDTH), maximum(gap - radius, 0.0)
            most = multiply_add(least * rate, least, most)
            middle = multiply_add(gap * rate, gap, middle)
        store(bounds, group * WIDTH, most + load(c.log_images, group * WIDTH))
        store(bounds, (n_groups + group) * WIDTH, middle)


@inlined
def _add_column(
    y: Any, half: Any, mean: Any, c: Components, j: int, k: int, exponent: Any
) -> Any:
    group, lane = divmod(np.uint64(k), np.uint64(WIDTH))
    rate = item(c.lane_rates, (int(group) * len(c.counts) + j) * WIDTH + int(lane))
    gap = _distance(y, half, mean, c.axes, j)
    return multiply_add(gap * rate, gap, exponent)


@inlined
def at_rows(
    lines: Floats, row: int, c: Components, k: int, m: int, n: int
) -> tuple[Any, Any, Any]:
    """The log densities of three components, from the nearest images alone. Three share
    each load, and their chains of multiply-adds hide each other's latency."""
    (n_columns, n_components, n_features), stride = c.slopes.shape, lines.shape[1]
    first = spread(item(c.log_peaks, k))
    second = spread(item(c.log_peaks, m))
    third = spread(item(c.log_peaks, n))
    for j in range(n_columns):
        at_k = (j * n_components + k) * n_features
        at_m = (j * n_components + m) * n_features
        at_n = (j * n_components + n) * n_features
        mean_k = spread(item(c.slopes, at_k))  # the first feature is 1
        mean_m = spread(item(c.slopes, at_m))
        mean_n = spread(item(c.slopes, at_n))
        for i in range(1, c.counts[np.uint64(j)]):
            feature = load(lines, (2 * n_columns + i) * stride + row)
            mean_k = multiply_add(feature, item(c.slopes, at_k + i), mean_k)
            mean_m = multiply_add(feature, item(c.slopes, at_m + i), mean_m)
            mean_n = multiply_add(feature, item(c.slopes, at_n + i), mean_n)
        y = load(lines, j * stride + row)
        half = (load(lines, (n_columns + j) * stride + row) - y) * 0.5
        y += half
        first = _add_column(y, half, mean_k, c, j, k, first)
        second = _add_column(y, half, mean_m, c, j, m, second)
        third = _add_column(y, half, mean_n, c, j, n, third)
    return first, second, third
