"""Bounds that rule out most components for a group of nearby rows. Needs Numba.

A column's density is at most its number of preimages times the normal density at the
nearest of them. `over_box` bounds that for all the rows at once, with a component in
each lane. `at_rows` then takes the components that are left, with a row in each lane.
"""

from typing import Any

import numpy as np

from ..._runtime.arrays import WIDTH, Floats
from ..axis import NO_PERIOD
from ..jit import inlined
from ..simd.memory import item, load, store
from ..simd.vectors import (
    absolute,
    broadcast,
    largest,
    maximum,
    minimum,
    multiply_add,
    nearest,
)
from .components import Components
from .normal_compiled import axis_of


@inlined
def _distance(y: Any, half: Any, mean: Any, axes: Floats, j: int) -> Any:
    """Return the distance, of either sign, from the mean to the cell y ± half.

    It is measured to the nearest preimage on the axis of column j.
    """
    period, bound, side, is_censored = axis_of(axes, j)
    distance = y - mean
    if period < NO_PERIOD:
        distance = multiply_add(nearest(distance * (1 / period)), -period, distance)
    if side != 0:
        reflected = (2 * bound - y) - mean
        reflected = multiply_add(nearest(reflected * (1 / period)), -period, reflected)
        distance = minimum(absolute(distance), absolute(reflected))
    if is_censored:
        distance = maximum(absolute(distance) - half, 0.0)
    return distance


@inlined
def over_box(
    lines: Floats, row: int, c: Components, box: Floats, bounds: Floats
) -> None:
    """Bound each component's log density over the box around one group of rows.

    ``bounds[0]`` gets the upper bounds, and ``bounds[1]`` rough log densities at the
    box's centre. Folding brings no two points further apart, so within the box

        |residual| ≥ |residual at the centre| − h − Σ |slope_i| · h_i,

    where h is the box's half-width in the column, and h_i that in feature i.
    """
    n_groups, n_columns, n_features, _ = c.lane_slopes.shape
    halves = n_columns + n_features  # `box` has the centres, and then the half-widths
    for i in range(halves):
        # A column's values reach from its least lower end to its greatest upper one.
        lower, upper = i if i < n_columns else n_columns + i, n_columns + i
        low = -largest(0.0 - load(lines, lower * lines.shape[1] + row))
        high = largest(load(lines, upper * lines.shape[1] + row))
        box[i] = (low + high) / 2
        box[halves + i] = (high - low) / 2
    for group in range(n_groups):
        upper_bound = middle = load(c.log_peaks, group * WIDTH)
        for j in range(n_columns):
            index = group * n_columns + j
            radius = broadcast(item(box, halves + j))
            mean = load(c.lane_slopes, index * n_features * WIDTH)
            for i in range(1, c.counts[j]):
                slope = load(c.lane_slopes, (index * n_features + i) * WIDTH)
                mean = multiply_add(slope, item(box, n_columns + i), mean)
                half = item(box, halves + n_columns + i)
                radius = multiply_add(absolute(slope), half, radius)
            residual = item(box, j) - mean
            if not c.is_gaussian[np.uint64(j)]:
                residual = _distance(broadcast(item(box, j)), 0.0, mean, c.axes, j)
            rate = load(c.lane_rates, index * WIDTH)
            min_distance = maximum(absolute(residual) - radius, 0.0)
            upper_bound = multiply_add(min_distance * rate, min_distance, upper_bound)
            middle = multiply_add(residual * rate, residual, middle)
        store(bounds, group * WIDTH, upper_bound + load(c.log_preimages, group * WIDTH))
        store(bounds, (n_groups + group) * WIDTH, middle)


@inlined
def at_rows(
    lines: Floats, row: int, c: Components, k: int, m: int, n: int
) -> tuple[Any, Any, Any]:
    """Compute the log densities of components k, m and n from the nearest preimages.

    The three share each load, and their chains of multiply-adds hide each other's
    latency.
    """
    n_columns = len(c.counts)
    stride = lines.shape[1]
    packed = c.packed
    first = broadcast(item(c.log_peaks, k))
    second = broadcast(item(c.log_peaks, m))
    third = broadcast(item(c.log_peaks, n))
    # From here on, k, m and n are where the components start in `packed`.
    k *= packed.shape[1]
    m *= packed.shape[1]
    n *= packed.shape[1]
    at = 0
    for j in range(n_columns):
        rates = at
        at += 1
        y = load(lines, j * stride + row)
        resid_k = item(packed, k + at) - y  # the first feature is 1
        resid_m = item(packed, m + at) - y
        resid_n = item(packed, n + at) - y
        end = at + c.counts[np.uint64(j)]
        line = 2 * n_columns * stride + row
        at += 1
        while at < end:
            line += stride
            feature = load(lines, line)
            resid_k = multiply_add(feature, item(packed, k + at), resid_k)
            resid_m = multiply_add(feature, item(packed, m + at), resid_m)
            resid_n = multiply_add(feature, item(packed, n + at), resid_n)
            at += 1
        if not c.is_gaussian[np.uint64(j)]:
            half = (load(lines, (n_columns + j) * stride + row) - y) * 0.5
            resid_k = _distance(y + half, half, y + resid_k, c.axes, j)
            resid_m = _distance(y + half, half, y + resid_m, c.axes, j)
            resid_n = _distance(y + half, half, y + resid_n, c.axes, j)
        first = multiply_add(resid_k * item(packed, k + rates), resid_k, first)
        second = multiply_add(resid_m * item(packed, m + rates), resid_m, second)
        third = multiply_add(resid_n * item(packed, n + rates), resid_n, third)
    return first, second, third
