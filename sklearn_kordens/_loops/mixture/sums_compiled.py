"""The sufficient statistics of a block of rows, from their responsibilities. Needs
Numba."""

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..jit import compiled, inlined
from ..simd.memory import aligned, item, load, store
from ..simd.vectors import broadcast, lanes_above, multiply_add, total, trailing_zeros
from .components import Components
from .responsibilities_compiled import Workspace, gather_lines
from .terms_compiled import column_mean, residuals


@inlined
def _add_products(
    left: Floats, lines: Floats, n_lines: int, size: int, out: Floats
) -> None:
    """Add ``lines[:n_lines, :size] @ left[:size]`` to `out`.

    Three lines at a time share each load of `left`, and hide each other's latency.
    """
    stride, last = lines.shape[1], n_lines - 1
    for a in range(0, n_lines, 3):
        b, c = min(a + 1, last), min(a + 2, last)
        first = second = third = broadcast(0.0)
        for i in range(0, size, WIDTH):
            factor = load(left, i)
            first = multiply_add(factor, load(lines, a * stride + i), first)
            second = multiply_add(factor, load(lines, b * stride + i), second)
            third = multiply_add(factor, load(lines, c * stride + i), third)
        out[np.uint64(a)] += total(first)
        out[np.uint64(b)] += total(second) * (b > a)
        out[np.uint64(c)] += total(third) * (c > b)


@inlined
def _list_rows(
    block: Workspace, weights: Floats, c: Components, k: int, resp: Floats
) -> int:
    """Queue the rows whose responsibility for component k exceeds the cutoff.

    Writes each one's weight times its excess to `resp`, and returns their number.
    """
    count, groups, start = 0, block.alive[k], 0
    while groups:
        at, chosen = start * c.scales.shape[1] + k * WIDTH, 0
        if groups & np.uint64(1):
            chosen = lanes_above(load(block.resp, at), c.cutoff)
        while chosen:
            lane = trailing_zeros(chosen)
            excess = item(block.resp, at + lane) - c.cutoff
            block.queue[np.uint64(count)] = start + lane
            resp[np.uint64(count)] = excess * item(weights, start + lane)
            count, chosen = count + 1, chosen & (chosen - 1)
        groups, start = groups >> np.uint64(1), start + WIDTH
    return count


@compiled
def accumulate(
    block: Workspace,
    weights: Floats,
    entries: Ints,
    c: Components,
    grams: Floats,
    crosses: Floats,
    squares: Floats,
    tallies: Floats,
) -> None:
    """Add a block's sufficient statistics to the last four arguments.

    Each component gathers its own rows first. The columns in `c.in_grams` and the upper
    halves of the Gram matrices are left for the caller to fill in.
    """
    (n_columns, n_components, n_features), stride = c.slopes.shape, block.lines.shape[1]
    gathered, (resp, weighted) = aligned(len(block.lines), stride), aligned(2, stride)
    gathered[:], features = 1, gathered[2 * n_columns :]
    # The lines to gather. Columns in the Gram matrix need no lower ends, upper ends
    # differ from lower ones only with cells, and the first feature is always 1.
    differs = np.ones(len(gathered), np.bool_)
    differs[:n_columns] = ~c.in_grams
    differs[n_columns : 2 * n_columns] = c.axes[:, 3] != 0
    differs[2 * n_columns] = False
    needed, columns = np.flatnonzero(differs), np.flatnonzero(~c.in_grams)
    for k in range(n_components):
        count = _list_rows(block, weights, c, k, resp)
        size = count + -count % WIDTH
        if size == 0:
            continue
        for i in range(count if entries.shape[1] else 0):
            member, tallies_k = np.uint64(block.queue[i]), tallies[k]
            for place in range(entries.shape[1]):
                tallies_k[np.uint64(entries[member, place])] += resp[i]
        resp[count:size] = 0
        gather_lines(block, count, needed, gathered)

        for a in range(n_features):
            for i in range(0, size, WIDTH):
                store(weighted, i, load(resp, i) * load(features, a * stride + i))
            _add_products(weighted, features, a + 1, size, grams[k, a])
        for j in columns:
            square = broadcast(0.0)
            for i in range(0, size, WIDTH):
                mean = column_mean(gathered, i, c, j, k)
                _, _, first, second = residuals(gathered, i, c, j, k, mean)
                store(weighted, i, load(resp, i) * (mean + first))
                second = multiply_add(mean, mean + 2 * first, second)
                square = multiply_add(load(resp, i), second, square)
            squares[j, k] += total(square)
            _add_products(weighted, features, c.counts[j], size, crosses[j, k])
