"""The compiled twin of `e_step`, which explains the arguments. Needs Numba.

The number of rows must be a multiple of `WIDTH`, the lanes in a SIMD vector.
"""

import numpy as np

from ..._runtime.arrays import WIDTH, Floats
from ..jit import inlined
from ..signatures import Floats1, Floats2, Floats3, Ints2
from ..simd.memory import load, store
from .components import Components, Sums
from .normal_compiled import axis_of
from .responsibilities_compiled import (
    new_workspace,
    normalize,
    screen,
    settle,
    sum_labels,
)
from .sums_compiled import accumulate, complete_sums

#: Rows treated together, so that each component gets several vectors of them for its
#: sums. A word of `Workspace.alive` has bits for no more than 64 groups.
_BLOCK_ROWS = 64 * WIDTH


def expectations(
    lower: Floats2,
    upper: Floats2,
    features: Floats2,
    entries: Ints2,
    table: Floats3,
    c: Components,
    shares: Floats2,
    weights: Floats1,
    logs: Floats1,
) -> Sums:
    """Update the log densities and take the E-step, as `e_step.expectations` does."""
    n_columns, n_components, n_features = c.slopes.shape
    n_rows = len(logs)
    summed = n_components if len(weights) else 0
    sums = Sums(
        np.zeros((summed, n_features, n_features)),
        np.zeros((n_columns, summed, n_features)),
        np.zeros((n_columns, summed)),
        np.zeros((summed, table.shape[1])),
    )
    has_cells = False
    for j in range(n_columns):
        has_cells |= axis_of(c.axes, j).censored
    step = min(_BLOCK_ROWS if summed or has_cells else WIDTH, n_rows)
    block = new_workspace(c, step, len(table) * WIDTH, has_cells)

    for start in range(0, n_rows, step):
        size = min(step, n_rows - start)
        for k in range(n_components):
            block.alive[k] = 0
        for row in range(0, size, WIDTH):
            place = start + row
            _copy(lower, place, block.lines, 0, row)
            _copy(upper, place, block.lines, n_columns, row)
            _copy(features, place, block.lines, 2 * n_columns, row)
            sum_labels(entries, place, table, block)
            screen(block, row, c, load(logs, place))
        if has_cells:
            settle(block, c)
        for row in range(0, size, WIDTH):
            normalize(block, row, c, shares, start + row, logs)
        if summed:
            accumulate(block, weights[start:], entries[start:], c, sums)
    complete_sums(c, sums)
    return sums


@inlined
def _copy(source: Floats, place: int, lines: Floats, first: int, row: int) -> None:
    """Copy one group of rows from `source` at `place` into `lines` at `row`.

    The lines that are written start at `first`.
    """
    for i in range(len(source)):
        values = load(source, i * source.shape[1] + place)
        store(lines, (first + i) * lines.shape[1] + row, values)
