"""Bounds that rule out most components for a whole group of nearby rows. Needs Numba.

The rows' values and features lie in a box. Over it, a column's residual is at least its
distance at the centre less Σ |slope| · half-width, since folding brings no two points
further apart. Here the lanes hold sixteen components.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.jit import compiled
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
from .normal_compiled import ROOT_TWO_PI


class Screen(NamedTuple):
    """The mixture, laid out for lanes of components. Those that pad it have no weight."""

    log_peaks: Floats  # log π Π 1/(σ√2π), a component's height on unbounded axes
    log_images: Floats  # the most that further images can add to that
    rates: Floats  # −1/2σ²: (n_groups, n_columns, WIDTH)
    slopes: Floats  # (n_groups, n_columns, n_features, WIDTH)


@compiled
def screen_for(
    weights: Floats, slopes: Floats, scales: Floats, axes: Floats, reach: float
) -> Screen:
    n_columns, n_components, n_features = slopes.shape
    n_groups = -(-n_components // WIDTH)
    log_peaks, log_images = (
        np.full(n_groups * WIDTH, -np.inf),
        np.zeros(n_groups * WIDTH),
    )
    rates = np.zeros((n_groups, n_columns, WIDTH))
    by_lane = np.zeros((n_groups, n_columns, n_features, WIDTH))
    for k in range(n_components):
        log_peaks[k], images = math.log(weights[k]), 1.0
        for j in range(n_columns):
            log_peaks[k] -= math.log(scales[j, k] * ROOT_TWO_PI)
            images *= (1 + abs(axes[j, 2])) * (
                1 + int(2 * reach * scales[j, k] / axes[j, 0])
            )
            rates[k // WIDTH, j, k % WIDTH] = -0.5 / scales[j, k] ** 2
            for i in range(n_features):
                by_lane[k // WIDTH, j, i, k % WIDTH] = slopes[j, k, i]
        log_images[k] = math.log(min(images, 1e300))
    return Screen(log_peaks, log_images, rates, by_lane)


@compiled
def bound(
    lines: Floats,
    row: int,
    screen: Screen,
    counts: Ints,
    axes: Floats,
    highest: Floats,
    central: Floats,
) -> None:
    """Each component's `highest` log density over the lanes of rows from `row` on, and
    roughly its `central` one."""
    n_groups, n_columns, n_features, _ = screen.slopes.shape
    box = np.empty((2, n_columns + n_features))
    for i in range(n_columns + n_features):
        # A column's values reach from its least lower end to its greatest upper one.
        low, high = np.inf, -np.inf
        for lane in range(row, row + WIDTH):
            low = min(low, lines[i if i < n_columns else n_columns + i, lane])
            high = max(high, lines[n_columns + i, lane])
        box[0, i], box[1, i] = (low + high) / 2, (high - low) / 2
    centres, halves = box[0], box[1]
    for group in range(n_groups):
        most = middle = load(screen.log_peaks, group * WIDTH)
        for j in range(n_columns):
            cell, radius = group * n_columns + j, spread(item(halves, j))
            mean = load(screen.slopes, cell * n_features * WIDTH)
            for i in range(1, counts[j]):
                slope = load(screen.slopes, (cell * n_features + i) * WIDTH)
                mean = multiply_add(slope, item(centres, n_columns + i), mean)
                radius = multiply_add(
                    absolute(slope), item(halves, n_columns + i), radius
                )
            period, gap = item(axes, 4 * j), item(centres, j) - mean
            gap = absolute(multiply_add(nearest(gap * (1 / period)), -period, gap))
            if item(axes, 4 * j + 2) != 0:
                other = (2 * item(axes, 4 * j + 1) - item(centres, j)) - mean
                other = multiply_add(nearest(other * (1 / period)), -period, other)
                gap = minimum(gap, absolute(other))
            rate, least = load(screen.rates, cell * WIDTH), maximum(gap - radius, 0.0)
            most = multiply_add(least * rate, least, most)
            middle = multiply_add(gap * rate, gap, middle)
        store(highest, group * WIDTH, most + load(screen.log_images, group * WIDTH))
        store(central, group * WIDTH, middle)
