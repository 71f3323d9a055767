"""One component's terms, for a group of rows. Needs Numba.

`lines` stacks the rows' lower ends, upper ends and features. A group starts at `row`.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.arrays import Floats
from ..jit import inlined, out_of_line
from ..simd.functions import log
from ..simd.memory import item, load
from ..simd.vectors import broadcast, lanes_above, maximum, multiply_add
from .components import Components
from .normal_compiled import ROOT_TWO_PI, Likelihood, axis_of, censored, folded

#: The columns' factors are multiplied in runs of this length, to save logarithms. A
#: longer product could underflow.
MAX_FACTORS_PER_LOG = 8
#: The same for the widths of cells, each of which is below a million scales.
_MAX_WIDTHS_PER_LOG = 48


@inlined
def mean_at(
    slopes: Floats, first: int, features: Floats, count: int, row: int, stride: int
) -> Any:
    """Compute slopes · φ for one group of rows.

    The `count` slopes start at the flat index `first`. The features start at `row`, and
    lie `stride` apart.
    """
    # The first feature is 1. Two sums take turns, so that neither waits for the other.
    mean = broadcast(item(slopes, first))
    other = broadcast(0.0)
    for i in range(1, count):
        feature = load(features, i * stride + row)
        mean, other = multiply_add(feature, item(slopes, first + i), other), mean
    return mean + other


@inlined
def column_mean(lines: Floats, row: int, c: Components, j: int, k: int) -> Any:
    """Compute the mean of column j in component k, for the group of rows at `row`."""
    n_columns, n_components, n_features = c.slopes.shape
    stride = lines.shape[1]
    first = (j * n_components + k) * n_features
    at = 2 * n_columns * stride + row
    return mean_at(c.slopes, first, lines, c.counts[np.uint64(j)], at, stride)


@inlined
def are_cells(lines: Floats, row: int, c: Components, j: int) -> bool:
    """Whether any of these rows is an interval in column j, and not a point."""
    if not axis_of(c.axes, j).censored:
        return False
    lower, upper = j * lines.shape[1], (len(c.counts) + j) * lines.shape[1]
    return lanes_above(load(lines, upper + row), load(lines, lower + row)) != 0


@inlined
def column_likelihood(
    lines: Floats, row: int, c: Components, j: int, k: int, mean: Any
) -> Likelihood:
    """Evaluate column j of component k by `censored` or `folded`, as its rows need."""
    n_columns, n_components = c.scales.shape
    stride = lines.shape[1]
    y = load(lines, j * stride + row)
    scale = item(c.scales, j * n_components + k)
    if are_cells(lines, row, c, j):
        return censored(y, load(lines, (n_columns + j) * stride + row), mean, scale)
    reach = math.sqrt(2 * c.negligible) * scale
    return folded(y, mean, scale, axis_of(c.axes, j), reach)


@out_of_line
def correction(lines: Floats, row: int, c: Components, k: int, diluted: bool) -> Any:
    """What further preimages, and the widths of cells, add to the result of `at_rows`,
    from which `log_dilution` has been subtracted if it is `diluted`."""
    n_columns, n_components = c.scales.shape
    reach = math.sqrt(2 * c.negligible)
    logs = log_dilution(lines, row, c, k) if diluted else broadcast(0.0)
    factor = broadcast(1.0)
    for j in range(n_columns):
        axis = axis_of(c.axes, j)
        wide = 2 * reach * item(c.scales, j * n_components + k) >= axis.period
        if wide | (axis.side != 0) | are_cells(lines, row, c, j):
            mean = column_mean(lines, row, c, j, k)
            factor *= column_likelihood(lines, row, c, j, k, mean).factor
        if j % MAX_FACTORS_PER_LOG == MAX_FACTORS_PER_LOG - 1 and j + 1 < n_columns:
            logs += log(factor)
            factor = broadcast(1.0)
    return logs + log(factor)


@out_of_line
def log_dilution(lines: Floats, row: int, c: Components, k: int) -> Any:
    """How far wide cells lower the bound of `at_rows`: Σ log max(width / σ√2π, 1).

    However narrow a component is, its mean density over a cell is at most 1 / width.
    """
    n_columns, n_components = c.scales.shape
    stride = lines.shape[1]
    logs = broadcast(0.0)
    factor = broadcast(1.0)
    for j in range(n_columns):
        if axis_of(c.axes, j).censored:
            lower = load(lines, j * stride + row)
            width = load(lines, (n_columns + j) * stride + row) - lower
            peak = 1 / (ROOT_TWO_PI * item(c.scales, j * n_components + k))
            factor *= maximum(width * peak, 1.0)
        if j % _MAX_WIDTHS_PER_LOG == _MAX_WIDTHS_PER_LOG - 1:
            logs += log(factor)
            factor = broadcast(1.0)
    return logs + log(factor)
