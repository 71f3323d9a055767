"""The compiled twin of `e_step`, which explains the arguments. Needs Numba.

The number of rows must be a multiple of `WIDTH`, the lanes in a SIMD vector.
"""

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..jit import compiled, inlined
from ..simd.memory import aligned, load, store
from .components import Components
from .responsibilities_compiled import Workspace, normalize, screen, settle, sum_labels
from .sums_compiled import accumulate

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
    """Update the log densities and take the E-step, as `e_step.expectations` does."""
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
