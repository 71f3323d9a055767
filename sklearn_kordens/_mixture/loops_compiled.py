"""The compiled twin of `loops`, which explains the arguments. Needs Numba.

The number of rows must be a multiple of the lanes' width.
"""

import math

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.jit import compiled
from .._runtime.lane_math import exp
from .._runtime.lane_memory import item, load, store
from .._runtime.lanes import WIDTH, maximum, multiply_add, spread
from .e_step_compiled import Block, Components, accumulate, mean_at, responsibilities
from .loops import LOWEST_RESPONSIBILITY
from .normal_compiled import ROOT_TWO_PI, censored, wrapped
from .screen_compiled import screen_for

# Rows treated together, so that each component gets several lanes of them for its sums.
_BLOCK_ROWS = 256


@compiled
def expectations(
    lower: Floats,
    upper: Floats,
    features: Floats,
    counts: Ints,
    axes: Floats,
    weights: Floats,
    slopes: Floats,
    scales: Floats,
    joint: Floats,
    row_weights: Floats,
    negligible: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    (n_columns, n_components, n_features), n_rows = slopes.shape, features.shape[1]
    summed = n_components if len(row_weights) else 0
    grams = np.zeros((summed, n_features, n_features))
    crosses = np.zeros((n_columns, summed, n_features))
    squares, log_density = np.zeros((n_columns, summed)), np.empty(n_rows)
    components = Components(counts, axes, slopes, scales, math.sqrt(2 * negligible))
    screen = screen_for(weights, slopes, scales, axes, components.reach)

    # A power of two between the lines of a block would make them share cache sets.
    step = min(_BLOCK_ROWS if summed else WIDTH, n_rows)
    lines = np.zeros((2 * n_columns + n_features, step + WIDTH // 2))
    block = Block(
        lines,
        np.empty(n_components * step),
        np.empty(n_components, np.int64),
        np.empty(n_components + WIDTH),
        np.empty(n_components + WIDTH),
    )
    for start in range(0, n_rows, step):
        block.alive[:] = 0
        for row in range(0, min(step, n_rows - start), WIDTH):
            for j in range(n_columns):
                store(lines[j], row, load(lower, j * n_rows + start + row))
                store(lines[n_columns + j], row, load(upper, j * n_rows + start + row))
            for i in range(n_features):
                store(
                    lines[2 * n_columns + i],
                    row,
                    load(features, i * n_rows + start + row),
                )
            responsibilities(
                block,
                row,
                components,
                screen,
                joint,
                start + row,
                negligible,
                log_density,
            )
        if summed:
            accumulate(block, row_weights[start:], components, grams, crosses, squares)
    for k in range(summed):
        for a in range(n_features):
            for b in range(a):
                grams[k, b, a] = grams[k, a, b]
    return log_density, grams, crosses, squares


@compiled
def conditional_cdf(
    lower: Floats,
    upper: Floats,
    features: Floats,
    axis_fields: Floats,
    slopes: Floats,
    scales: Floats,
    resp: Floats,
) -> tuple[Floats, Floats]:
    period, wall, side, is_censored = axis_fields
    count, n_rows = features.shape
    densities, cdfs = np.zeros(n_rows), np.zeros(n_rows)
    for k in range(len(scales)):
        scale, first = item(scales, k), k * slopes.shape[1]
        for row in range(0, n_rows, WIDTH):
            y, mean = (
                load(lower, row),
                mean_at(slopes, first, features, count, row, n_rows),
            )
            if is_censored:
                exponent, factor, _, _ = censored(y, load(upper, row), mean, scale)
                density = exp(exponent) * factor * (1 / (ROOT_TWO_PI * scale))
                cdf = spread(0.5)
            else:
                density, cdf = wrapped(y - mean, scale, period)
            if side != 0:
                mirrored, below = wrapped(2 * wall - y - mean, scale, period)
                density += mirrored
                cdf += (1.0 if side < 0 else 0.0) - below
            share = load(resp, k * n_rows + row)
            store(resp, k * n_rows + row, density * share)
            store(densities, row, multiply_add(share, density, load(densities, row)))
            store(cdfs, row, multiply_add(share, cdf, load(cdfs, row)))
    inverses = 1 / densities
    for k in range(len(scales)):
        for row in range(0, n_rows, WIDTH):
            share = load(resp, k * n_rows + row) * load(inverses, row)
            store(resp, k * n_rows + row, maximum(share, LOWEST_RESPONSIBILITY))
    return densities, cdfs
