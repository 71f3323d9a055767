"""The compiled twin of `loops`, which explains the arguments. Needs Numba.

The number of rows must be a multiple of the lanes' width.
"""

from typing import Any

import numpy as np

from .._runtime.arrays import Floats, Ints
from .._runtime.jit import compiled, inlined
from .._runtime.lane_log import any_above, log
from .._runtime.lane_math import exp
from .._runtime.lane_memory import item, load, store
from .._runtime.lanes import (
    WIDTH,
    if_negative,
    maximum,
    multiply_add,
    nearest,
    spread,
    total,
)
from .kinds.base import NO_PERIOD
from .loops import LEAST_RESPONSIBILITY, LOWEST_RESPONSIBILITY
from .normal_compiled import ROOT_TWO_PI, censored, folded, wrapped

# Rows treated together. For the sums, each component should get several lanes of them.
_SCORED_ROWS, _SUMMED_ROWS = 128, 256
# So many factors can be multiplied without underflow.
_FACTORS = 8


@inlined
def _mean(
    slopes: Floats, first: int, features: Floats, count: int, row: int, stride: int
) -> Any:
    mean = spread(item(slopes, first))  # the first feature is 1
    for i in range(1, count):
        feature = load(features, i * stride + row)
        mean = multiply_add(feature, item(slopes, first + i), mean)
    return mean


@inlined
def _residuals(
    lower: Floats, upper: Floats, at: int, mean: Any, scale: float, axes: Floats, j: int
) -> tuple[Any, Any, Any, Any]:
    y = load(lower, at)
    if item(axes, 4 * j + 3) != 0:
        return censored(y, load(upper, at), mean, scale)
    period, wall, side = item(axes, 4 * j), item(axes, 4 * j + 1), item(axes, 4 * j + 2)
    return folded(y, mean, scale, period, wall, side)


@inlined
def _dot(left: Floats, first: int, right: Floats, second: int, count: int) -> float:
    sums = spread(0.0)
    for i in range(0, count, WIDTH):
        sums = multiply_add(load(left, first + i), load(right, second + i), sums)
    return total(sums)


@compiled
def _responsibilities(
    block: Floats,
    counts: Ints,
    axes: Floats,
    log_peaks: Floats,
    rates: Floats,
    slopes: Floats,
    scales: Floats,
    negligible: float,
    has_labels: bool,
    resp: Floats,
    log_density: Floats,
) -> None:
    """`block` stacks the lower ends, the upper ends and the features of some rows.

    Each column can only lower a component's log density from its peak. So a component
    is dropped once it is negligible in all lanes, which is soon if the rows are near
    each other, and the best component of the rows before them goes first.
    """
    (n_columns, n_components, n_features), stride = slopes.shape, block.shape[1]
    upper, features = block[n_columns:], block[2 * n_columns :]
    alive, logs = np.empty(n_components, np.int64), np.empty(n_components * WIDTH)
    periods, frequencies, start = axes[:, 0].copy(), 1 / axes[:, 0], 0
    for row in range(0, len(log_density), WIDTH):
        top, n_alive, first, best = spread(-np.inf), 0, start, -np.inf
        for turn in range(first, first + n_components):
            k = turn - n_components * (turn >= n_components)
            exponent, at = spread(item(log_peaks, 2 * k)), k * n_columns
            if has_labels:
                exponent += load(resp, k * stride + row)
            store(resp, k * stride + row, spread(0.0))
            floor = top - (negligible + item(log_peaks, 2 * k + 1))
            n_left = n_columns
            for j in range(n_columns):
                rate, period = item(rates, at + j), item(periods, j)
                if rate == 0:
                    continue
                own, count = (j * n_components + k) * n_features, counts[np.uint64(j)]
                gap = load(block, j * stride + row)
                gap -= _mean(slopes, own, features, count, row, stride)
                if period < NO_PERIOD:
                    gap = multiply_add(
                        nearest(gap * item(frequencies, j)), -period, gap
                    )
                exponent, n_left = multiply_add(gap * rate, gap, exponent), n_left - 1
                if j % 2 and not any_above(exponent, floor):
                    break
            if not any_above(exponent, floor):
                continue

            if n_left:
                factor, n_factors = spread(1.0), 0
                for j in range(n_columns):
                    if item(rates, at + j) != 0:
                        continue
                    cell = j * n_components + k
                    mean = _mean(
                        slopes, cell * n_features, features, counts[j], row, stride
                    )
                    term, gain, _, _ = _residuals(
                        block,
                        upper,
                        j * stride + row,
                        mean,
                        item(scales, cell),
                        axes,
                        j,
                    )
                    exponent, factor = exponent + term, factor * gain
                    n_factors += 1
                    if not any_above(exponent, floor):
                        break
                    if n_factors % _FACTORS == 0 or n_factors == n_left:
                        exponent, factor = exponent + log(factor), spread(1.0)
                if not any_above(exponent, top - negligible):
                    continue
            store(logs, k * WIDTH, exponent)
            top = maximum(top, exponent)
            alive[n_alive], n_alive = k, n_alive + 1
            if total(exponent) > best:
                best, start = total(exponent), k

        # The sum runs in the components' own order, whichever went first.
        wrap, density = np.argmin(alive[:n_alive]), spread(0.0)
        for turn in range(wrap, wrap + n_alive):
            k = alive[turn - n_alive * (turn >= n_alive)]
            gap = load(logs, k * WIDTH) - top
            term = if_negative(-negligible - gap, exp(gap), 0.0)
            store(logs, k * WIDTH, term)
            density += term
        store(log_density, row, top + log(density))
        inverse = 1.0 / density
        for k in alive[:n_alive]:
            store(resp, k * stride + row, load(logs, k * WIDTH) * inverse)


@compiled
def _accumulate(
    block: Floats,
    joint: Floats,
    weights: Floats,
    counts: Ints,
    axes: Floats,
    slopes: Floats,
    scales: Floats,
    sums: tuple[Floats, Floats, Floats],
) -> None:
    """Gather each component's own rows, and add their products to the sums."""
    (n_columns, n_components, n_features), stride = slopes.shape, block.shape[1]
    grams, crosses, squares = sums
    own, members = block.copy(), np.empty(stride + 1, np.uint64)
    upper, features = own[n_columns:], own[2 * n_columns :]
    resp, weighted = np.empty(stride), np.empty(stride)
    needed = np.ones(len(block), np.bool_)
    needed[n_columns : 2 * n_columns], needed[2 * n_columns] = axes[:, 3] != 0, False
    for k in range(n_components):
        count, terms = np.uint64(0), joint[k]
        for start in range(0, len(weights), WIDTH):
            if any_above(load(terms, start), LEAST_RESPONSIBILITY):
                for row in range(np.uint64(start), np.uint64(start + WIDTH)):
                    members[count] = row
                    count += np.uint64(terms[row] > LEAST_RESPONSIBILITY)
        size = int(count) + -int(count) % WIDTH
        if size == 0:
            continue
        for i in range(count):
            row = members[i]
            resp[i] = (terms[row] - LEAST_RESPONSIBILITY) * weights[row]
        resp[int(count) : size] = 0
        for line in range(len(block)):
            if needed[line]:
                source, target = block[line], own[line]
                for i in range(count):
                    target[i] = source[members[i]]

        for a in range(n_features):
            for i in range(0, size, WIDTH):
                store(weighted, i, load(resp, i) * load(features, a * stride + i))
            for b in range(a + 1):
                grams[k, a, b] += _dot(weighted, 0, features, b * stride, size)
        for j in range(n_columns):
            cell, square = j * n_components + k, spread(0.0)
            for i in range(0, size, WIDTH):
                mean = _mean(slopes, cell * n_features, features, counts[j], i, stride)
                _, _, first, second = _residuals(
                    own, upper, j * stride + i, mean, item(scales, cell), axes, j
                )
                store(weighted, i, load(resp, i) * first)
                square = multiply_add(load(resp, i), second, square)
            squares[j, k] += total(square)
            for a in range(counts[j]):
                crosses[j, k, a] += _dot(weighted, 0, features, a * stride, size)


@compiled
def expectations(
    lower: Floats,
    upper: Floats,
    features: Floats,
    counts: Ints,
    axes: Floats,
    log_peaks: Floats,
    rates: Floats,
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

    # A power of two between the lines of a block would make them share cache sets.
    step = min(_SUMMED_ROWS if summed else _SCORED_ROWS, n_rows)
    block = np.zeros((2 * n_columns + n_features, step + WIDTH // 2))
    terms = np.empty((n_components, block.shape[1]))
    for start in range(0, n_rows, step):
        size = min(step, n_rows - start)
        for row in range(0, size, WIDTH):
            for j in range(n_columns):
                at = j * n_rows + start + row
                store(block[j], row, load(lower, at))
                store(block[n_columns + j], row, load(upper, at))
            for i in range(n_features):
                at = i * n_rows + start + row
                store(block[2 * n_columns + i], row, load(features, at))
        for k in range(n_components if joint.size else 0):
            for row in range(size):
                terms[k, row] = joint[k, start + row]
        model, logs = (
            (counts, axes, log_peaks, rates, slopes, scales),
            log_density[start:][:size],
        )
        _responsibilities(block, *model, negligible, joint.size > 0, terms, logs)
        for k in range(n_components if joint.size else 0):
            for row in range(size):
                joint[k, start + row] = terms[k, row]
        if summed:
            weights, sums = row_weights[start : start + size], (grams, crosses, squares)
            _accumulate(block, terms, weights, counts, axes, slopes, scales, sums)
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
                _mean(slopes, first, features, count, row, n_rows),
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
