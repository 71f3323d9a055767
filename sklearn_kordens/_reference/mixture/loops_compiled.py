"""The compiled twin of `loops`, which explains the arguments. Needs Numba.

The number of rows must be a multiple of `WIDTH`, the lanes in a SIMD vector.
"""

from typing import Any

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..._runtime.jit import compiled, inlined
from ..._runtime.simd import (
    broadcast,
    if_negative,
    lanes_above,
    maximum,
    multiply_add,
)
from ..._runtime.simd_math import exp, log
from ..._runtime.simd_memory import aligned, item, load, store
from .components import Components
from .e_step_compiled import Workspace, normalize, screen, settle, sum_labels
from .loops import MIN_CDF_RESPONSIBILITY, MIN_RESPONSIBILITY
from .m_step_compiled import predictive_variances, ridge
from .normal_compiled import ROOT_TWO_PI, censored, wrapped
from .sums_compiled import accumulate
from .terms_compiled import mean_at

__all__ = ["conditional_cdfs", "expectations", "predictive_variances", "ridge"]

#: Rows treated together, so that each component gets several vectors of them for its
#: sums. A word of `Workspace.alive` has bits for no more than 64 groups.
_BLOCK_ROWS = 64 * WIDTH


@compiled
def expectations(
    lower: Floats,
    upper: Floats,
    features: Floats,
    entries: Ints,
    table: Floats,
    c: Components,
    shares: Floats,
    weights: Floats,
    logs: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Update the log densities and take the E-step, as `loops.expectations` does."""
    (n_columns, n_components, n_features), n_rows = c.slopes.shape, len(logs)
    summed = n_components if len(weights) else 0
    grams = np.zeros((summed, n_features, n_features))
    crosses = np.zeros((n_columns, summed, n_features))
    squares, tallies = np.zeros((n_columns, summed)), np.zeros((summed, table.shape[1]))

    # A power of two between the lines of a block would make them share cache sets.
    has_cells = c.axes[:, 3].any()
    step = min(_BLOCK_ROWS if summed or has_cells else WIDTH, n_rows)
    lines = aligned(2 * n_columns + n_features, step + WIDTH // 2)
    lines[:] = 0
    block = Workspace(
        lines,
        aligned(n_components, step),
        np.empty(n_components, np.uint64),
        np.empty((2, n_columns + n_features)),
        np.empty((2, len(c.log_peaks))),
        np.empty(max(len(c.log_peaks) + 2, step), np.int64),
        aligned(len(table) * WIDTH + 1, WIDTH),
        np.empty(len(table) * WIDTH),
        np.empty((2, step)),
        np.zeros((n_components * has_cells, step // WIDTH), np.uint16),
    )
    for start in range(0, n_rows, step):
        block.alive[:] = 0
        for row in range(0, min(step, n_rows - start), WIDTH):
            place = start + row
            _copy(lower, place, lines, 0, row)
            _copy(upper, place, lines, n_columns, row)
            _copy(features, place, lines, 2 * n_columns, row)
            sum_labels(entries, place, table, block)
            screen(block, row, c, load(logs, place))
            if not has_cells:
                normalize(block, row, c, shares, place, logs)
        if has_cells:
            settle(block, c)
            for row in range(0, min(step, n_rows - start), WIDTH):
                normalize(block, row, c, shares, start + row, logs)
        if summed:
            sums = grams, crosses, squares, tallies
            accumulate(block, weights[start:], entries[start:], c, *sums)
    for k in range(summed):
        for a in range(n_features):
            for b in range(a):
                grams[k, b, a] = grams[k, a, b]
        for j in range(n_columns):
            if c.in_grams[j]:
                feature = c.counts[j]
                squares[j, k] = grams[k, feature, feature]
                for a in range(feature):
                    crosses[j, k, a] = grams[k, feature, a]
    return grams, crosses, squares, tallies


@inlined
def _copy(source: Floats, place: int, lines: Floats, first: int, row: int) -> None:
    """Copy one group of rows from `source` at `place` into `lines` at `row`.

    The lines that are written start at `first`.
    """
    for i in range(len(source)):
        values = load(source, i * source.shape[1] + place)
        store(lines, (first + i) * lines.shape[1] + row, values)


@compiled
def conditional_cdfs(
    lower: Floats,
    upper: Floats,
    features: Floats,
    counts: Ints,
    axes: Floats,
    slopes: Floats,
    scales: Floats,
    priors: Floats,
) -> tuple[Floats, Floats]:
    """Compute the CDFs and log density, as `loops.conditional_cdfs` does."""
    (n_columns, n_components, n_features), n_rows = slopes.shape, features.shape[1]
    logs, cdfs = np.zeros(n_rows), np.empty((n_columns, n_rows))
    joint, phi = aligned(n_components, WIDTH), aligned(n_features, WIDTH)
    for row in range(0, n_rows, WIDTH):
        for i in range(n_features):
            store(phi, i * WIDTH, load(features, i * n_rows + row))
        for k in range(n_components):
            prior = broadcast(item(priors, k))
            if priors.shape[1] > 1:
                prior = load(priors, k * n_rows + row)
            store(joint, k * WIDTH, prior)
        inverse = broadcast(1.0)
        for j in range(n_columns):
            y, end = load(lower, j * n_rows + row), load(upper, j * n_rows + row)
            total, probability = broadcast(0.0), broadcast(0.0)
            for k in range(n_components):
                index = j * n_components + k
                resp = maximum(load(joint, k * WIDTH) * inverse, MIN_RESPONSIBILITY)
                mean = mean_at(slopes, index * n_features, phi, counts[j], 0, WIDTH)
                with_cdf = lanes_above(resp, MIN_CDF_RESPONSIBILITY) != 0
                density, cdf = _column(
                    y, end, mean, item(scales, index), axes, j, with_cdf
                )
                store(joint, k * WIDTH, density * resp)
                total = multiply_add(resp, density, total)
                probability = multiply_add(
                    if_negative(MIN_CDF_RESPONSIBILITY - resp, resp, 0.0),
                    cdf,
                    probability,
                )
            store(cdfs, j * n_rows + row, probability)
            store(logs, row, load(logs, row) + log(total))
            inverse = 1.0 / total
    return cdfs, logs


@inlined
def _column(
    y: Any, end: Any, mean: Any, scale: float, axes: Floats, j: int, with_cdf: bool
) -> tuple[Any, Any]:
    """One component's density and CDF in column j."""
    period, bound, side = (
        item(axes, 4 * j),
        item(axes, 4 * j + 1),
        item(axes, 4 * j + 2),
    )
    if item(axes, 4 * j + 3) != 0:
        exponent, factor, _, _ = censored(y, end, mean, scale)
        return exp(exponent) * factor * (1 / (ROOT_TWO_PI * scale)), broadcast(0.5)
    density, cdf = wrapped(y - mean, scale, period, with_cdf)
    if side != 0:
        mirrored, below = wrapped(2 * bound - y - mean, scale, period, with_cdf)
        density += mirrored
        cdf += (1.0 if side < 0 else 0.0) - below
    return density, cdf
